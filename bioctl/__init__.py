"""Plants, controllers and analysis for the book *Bioreactor Control, Reproduced*.

The names are listed in ``__init__.pyi``, and each is imported on first use.
"""

import lazy_loader

from bioctl import _released

_find, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _released.attributes(__name__, _find)
