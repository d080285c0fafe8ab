"""Job and result files, scans, optimisers, and adapters to other programs.

Names load on first use: the command line starts faster, and each optional package is needed only by its own feature.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .ase_calculator import ASECalculator
    from .checkpoint import load_checkpoint, save_checkpoint
    from .dynamics import MudslideModel, trajectories
    from .geometric_engine import GeometricEngine, minimum
    from .job import Job, read_job
    from .methods import wavefunction
    from .orbitals import orbital_table, write_molden
    from .plots import plot
    from .results import read_result, write_result
    from .runner import run
    from .seam import Cone, Intersection, intersection
    from .tracker import StateTracker

__all__ = [
    "ASECalculator",
    "Cone",
    "GeometricEngine",
    "Intersection",
    "Job",
    "MudslideModel",
    "StateTracker",
    "intersection",
    "load_checkpoint",
    "minimum",
    "orbital_table",
    "plot",
    "read_job",
    "read_result",
    "run",
    "save_checkpoint",
    "trajectories",
    "wavefunction",
    "write_molden",
    "write_result",
]
_HOMES = {
    "ase_calculator": ("ASECalculator",),
    "checkpoint": ("load_checkpoint", "save_checkpoint"),
    "dynamics": ("MudslideModel", "trajectories"),
    "geometric_engine": ("GeometricEngine", "minimum"),
    "job": ("Job", "read_job"),
    "methods": ("wavefunction",),
    "orbitals": ("orbital_table", "write_molden"),
    "plots": ("plot",),
    "results": ("read_result", "write_result"),
    "runner": ("run",),
    "seam": ("Cone", "Intersection", "intersection"),
    "tracker": ("StateTracker",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
