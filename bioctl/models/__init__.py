"""The book's plants: equations and parameters, nothing else."""

from typing import TYPE_CHECKING

from bioctl import _released
from bioctl.models.extractive import ExtractiveFermenter
from bioctl.models.fedbatch import FedBatchReactor
from bioctl.models.tubular import TubularReactor
from bioctl.models.xanthan import XanthanReactor
from bioctl.models.yeast import YeastFermenter

__all__ = [
    "ExtractiveFermenter",
    "FedBatchReactor",
    "TubularReactor",
    "XanthanReactor",
    "YeastFermenter",
]
if not TYPE_CHECKING:  # or any name at all would pass
    __getattr__ = _released.attributes(__name__)
