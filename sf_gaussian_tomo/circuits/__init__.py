"""Programs as plain data: gates, meshes, the probe compiler, and Blackbird and XIR text."""
