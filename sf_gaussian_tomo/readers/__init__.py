"""Readers for the files that users bring. `open_samples` reads a table of samples in any supported format."""

from sf_gaussian_tomo.readers.formats import SUPPORTED_EXTENSIONS
from sf_gaussian_tomo.readers.options import Layout
from sf_gaussian_tomo.readers.read_options import ReadOptions
from sf_gaussian_tomo.readers.samples import SampleFile, open_samples

__all__ = ["SUPPORTED_EXTENSIONS", "Layout", "ReadOptions", "SampleFile", "open_samples"]
