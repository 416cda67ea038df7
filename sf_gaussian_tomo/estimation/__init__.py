"""The estimation core: NumPy and SciPy over mergeable moments, with no Strawberry Fields and no I/O."""
