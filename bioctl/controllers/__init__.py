"""Control laws and observers, one to a module."""

from typing import TYPE_CHECKING

from bioctl import _released

if not TYPE_CHECKING:  # or any name at all would pass
    __getattr__ = _released.attributes(__name__)
