"""One file for each flaw of a bench: its effect, its test and its sentence."""
