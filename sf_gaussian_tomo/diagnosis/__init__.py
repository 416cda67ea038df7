"""What a result means for the lab: whether the device is in spec, and which knob is off."""
