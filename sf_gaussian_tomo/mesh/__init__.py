"""A programmable chip, from the readings of power meters to the drives that make it a given unitary.

`plan` writes the readings to take, `measure` takes them, `fit` learns the chip, and `set` gives its drives.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
