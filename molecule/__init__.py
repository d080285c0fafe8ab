"""Atoms, masses, basis sets and point groups."""

from .basis import bundled_basis_sets
from .elements import isotope_mass
from .geometry import read_frames
from .harmonics import function_labels
from .molecule import Molecule
from .point_group import PointGroup

__all__ = ["Molecule", "PointGroup", "bundled_basis_sets", "function_labels", "isotope_mass", "read_frames"]
