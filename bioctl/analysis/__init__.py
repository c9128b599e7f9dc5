"""Methods that work on data or on any plant, one to a module."""

from typing import TYPE_CHECKING

from bioctl import _released
from bioctl.analysis import metrics

__all__ = ["metrics"]
if not TYPE_CHECKING:  # or any name at all would pass
    __getattr__ = _released.attributes(__name__)
