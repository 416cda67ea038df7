"""Certified tomography of Gaussian photonic devices with Strawberry Fields.

Start with `run`, `fit`, `compare` and `report`. The names in __init__.pyi are imported on first use, so that nothing
pays for Strawberry Fields or Matplotlib unless it needs them. Once this package is imported, a plain
`import strawberryfields` works on current SciPy and setuptools.
"""

import lazy_loader

from .strawberry import import_hook as _import_hook

_import_hook.install()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
