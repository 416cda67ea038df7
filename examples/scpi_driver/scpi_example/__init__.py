"""An example driver for a SCPI instrument, and a simulation of that instrument."""
