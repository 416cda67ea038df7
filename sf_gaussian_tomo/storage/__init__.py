"""The run folder, which is the only state, and the results in it."""
