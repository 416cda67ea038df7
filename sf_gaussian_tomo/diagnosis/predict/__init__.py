"""What will the device do to an input?"""
