"""The only part that touches the device: a program with an opaque DUT() goes in, samples come out."""
