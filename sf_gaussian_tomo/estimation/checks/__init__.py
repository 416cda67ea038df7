"""Tests of a fit that say what the device is. None of them can prove an assumption."""
