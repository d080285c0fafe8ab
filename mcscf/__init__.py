"""Multiconfigurational wave functions, their response, and overlaps between them."""

from .casscf import casscf, rasscf
from .fixed_orbitals import casci, hv
from .forward import NuclearResponse, nuclear_response
from .noci import configuration, noci, separate
from .overlaps import Combination, hamiltonian, overlap, transition_density
from .response import Poles, poles
from .result import CIResult

__all__ = [
    "CIResult",
    "Combination",
    "NuclearResponse",
    "Poles",
    "casci",
    "casscf",
    "configuration",
    "hamiltonian",
    "hv",
    "noci",
    "nuclear_response",
    "overlap",
    "poles",
    "rasscf",
    "separate",
    "transition_density",
]
