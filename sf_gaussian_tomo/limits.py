"""Limits on size that more than one part of the product states."""

MAX_MODES = 256
MAX_SHOTS = 10**10
MAX_JOBS = 200_000
# A heterodyne outcome is two doubles.
BYTES_PER_SAMPLE = 16
# Samples move through memory in pieces of about this many numbers.
CHUNK_NUMBERS = 2**20
