"""Is the device in spec, and has it changed?"""
