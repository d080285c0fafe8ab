"""Directions in which the nuclei are displaced."""

from typing import Any

import numpy as np

from ..errors import InputError
from .units import Array


def displacement_directions(n_atoms: int, directions: Any) -> tuple[Array, tuple[int, ...]]:
    """(direction, atom, xyz), and the shape that results take: (atom, xyz) by default, else one value for each."""
    if directions is None:
        return np.eye(3 * n_atoms).reshape(-1, n_atoms, 3), (n_atoms, 3)
    try:
        out = np.array(directions, dtype=float)
    except (TypeError, ValueError):
        out = np.zeros(0)
    out = out[None] if out.ndim == 2 else out
    if out.ndim != 3 or out.shape[1:] != (n_atoms, 3) or not np.isfinite(out).all() or not out.any(axis=(1, 2)).all():
        raise InputError(f"each direction must be a nonzero displacement of every atom, shaped ({n_atoms}, 3)")
    return out, (len(out),)
