"""What a notebook calls: figures, tables, claims and sliders, in one style."""

import lazy_loader

from bioctl import _released

_find, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _released.attributes("bioctl.book", _find)  # which had the commands too
