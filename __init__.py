"""Nonadiabatic couplings, gradients and Born corrections."""

import logging
from typing import TYPE_CHECKING, Any

from .errors import ConvergenceError, DegenerateStatesError, InputError, NacmeError, NacmeWarning

if TYPE_CHECKING:
    from .molecule import Molecule

__version__ = "0.1.0"
__all__ = ["ConvergenceError", "DegenerateStatesError", "InputError", "Molecule", "NacmeError", "NacmeWarning"]

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    # NumPy loads on first use, so that the command line can answer --help at once and set BLAS up first.
    if name == "Molecule":
        from .molecule import Molecule

        return Molecule
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
