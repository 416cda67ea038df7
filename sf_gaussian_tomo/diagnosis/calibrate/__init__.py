"""Which of the settings are off?"""
