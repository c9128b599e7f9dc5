"""Tools for a reader's own data: reading logs, and fitting models to them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
