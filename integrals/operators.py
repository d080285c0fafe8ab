"""The operators of Zhang, Sukumar, Whitten and Porter (1988), eqs. 27-34, over ordinary Gaussians or lobes.

The eighth, the electronic gradient, is `one_electron.nabla`. The last two axes are (mu, nu); atoms count from 0.
"""

import itertools
from typing import Any

import numpy as np

from ..errors import InputError
from ..molecule import Molecule, checks
from ..molecule.harmonics import cartesian_powers, function_atoms
from ..molecule.units import Array
from .one_electron import nabla, nabla_products, point_potentials

PARTS = ("full", "principal-value", "contact")


def _on_atom(molecule: Molecule, atom: int) -> Array:
    if checks.integer("atom", atom, 0) >= molecule.n_atoms:
        raise InputError(f"there is no atom {atom}: atoms count from 0, and the molecule has {molecule.n_atoms}")
    return function_atoms(molecule) == atom


def potential_derivative(
    molecule: Molecule, atom: int, order: int = 1, part: str = "full", *, position: Any = None
) -> Array:
    """(3,) * order + (mu, nu): derivatives of V = -Z / |r - C| with respect to the nucleus C, with the functions still.

    From second order on the derivative holds delta functions at the nucleus. `part` chooses the "full" derivative, its
    traceless "principal-value", or the "contact" term that is their difference. `position` puts the nucleus elsewhere.
    """
    _on_atom(molecule, atom)
    part = checks.choice("part", part, PARTS)
    if checks.integer("order", order, 0) > 4:
        raise InputError(f"derivatives of the potential go up to fourth order, not {order}")
    centre = molecule.coordinates[atom] if position is None else np.asarray(position, dtype=float)
    distinct = point_potentials(molecule, centre.reshape(1, 3), order, -1.0 * molecule.numbers[[atom]])
    powers = cartesian_powers(order)
    index = [
        powers.index((axes.count(0), axes.count(1), axes.count(2)))
        for axes in itertools.product(range(3), repeat=order)
    ]
    full = distinct[index].reshape((3,) * order + distinct.shape[1:])
    if part == "full":
        return full
    contact = _trace_part(full, order)
    return contact if part == "contact" else full - contact


def _trace_part(tensor: Array, order: int) -> Array:
    """What must be taken from a symmetric tensor to leave it traceless. By Poisson's equation it is all contact."""
    if order < 2:
        return np.zeros_like(tensor)
    delta, trace = np.eye(3), np.trace(tensor)
    out = np.zeros_like(tensor)
    for pair in itertools.combinations(range(order), 2):
        out += np.moveaxis(np.multiply.outer(delta, trace), (0, 1), pair) / (2 * order - 1)
    if order == 4:
        for pairing in ("ab,cd", "ac,bd", "ad,bc"):
            out -= np.einsum(f"{pairing},mn->abcdmn", delta, delta, np.trace(trace)) / 35
    return out


def basis_derivative(molecule: Molecule, atom: int) -> Array:
    """(3, mu, nu): <mu| d nu / dC> for the nucleus C."""
    return -nabla(molecule) * _on_atom(molecule, atom)


def basis_second_derivative(molecule: Molecule, atom: int) -> Array:
    """(3, 3, mu, nu): <mu| d2 nu / dC_i dC_j>. Mixed derivatives for two different nuclei vanish."""
    return -nabla_products(molecule) * _on_atom(molecule, atom)


def basis_derivative_overlap(molecule: Molecule, bra_atom: int, ket_atom: int) -> Array:
    """(3, 3, mu, nu): <d mu / dD_i | d nu / dC_j> for the nuclei D = bra_atom and C = ket_atom."""
    return nabla_products(molecule) * np.outer(_on_atom(molecule, bra_atom), _on_atom(molecule, ket_atom))
