"""Rules that say which orbitals a determinant occupies: by energy, by irrep, or by overlap with a first choice."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..molecule import Molecule, checks
from ..molecule.units import Array
from .orbitals import orbital_basis

# From orbitals, their irreps, their energies and their energies for an alpha electron to occupations 2, 1 and 0.
Rule = Callable[[Array, Array, Array, Array], Array]


def _fill(out: Array, among: Array, first: Array, second: Array, closed: int, open_: int) -> None:
    order = among[np.argsort(first[among], kind="stable")]
    out[order[:closed]] = 2
    rest = order[closed:]
    out[rest[np.argsort(second[rest], kind="stable")[:open_]]] = 1


def by_energy(molecule: Molecule, electrons: Mapping[str, Any] | None = None) -> Rule:
    """`electrons` fixes some irreps: a number of electrons each, or [alpha, beta]. The others fill from the bottom."""
    basis, fixed = orbital_basis(molecule), {}
    for label, value in (electrons or {}).items():
        name = f"the occupation of {label}"
        if isinstance(value, list | tuple) and len(value) == 2:
            alpha, beta = (checks.integer(name, n, 0) for n in value)
        else:
            beta, odd = divmod(checks.integer(name, value, 0), 2)
            alpha = beta + odd
        numbers, _ = basis.group.lookup(label)
        for k, irrep in enumerate(numbers):
            share = [(n + len(numbers) - 1 - k) // len(numbers) for n in (alpha, beta)]
            fixed[irrep] = np.add(fixed.get(irrep, 0), (share[1], share[0] - share[1]))
            if alpha < beta or fixed[irrep].sum() > np.count_nonzero(basis.irreps == irrep):
                raise InputError(f"{name} is impossible: it needs alpha >= beta, and enough orbitals of that irrep")
    left = np.array([molecule.n_beta, molecule.multiplicity - 1]) - sum(fixed.values())
    if left.min() < 0 or left.sum() > np.count_nonzero(~np.isin(basis.irreps, list(fixed))):
        raise InputError(
            f"the occupations do not add up to {molecule.n_electrons} electrons with multiplicity "
            f"{molecule.multiplicity}"
        )

    def rule(orbitals: Array, irreps: Array, energies: Array, alpha_energies: Array) -> Array:
        out = np.zeros(len(irreps))
        for irrep, counts in fixed.items():
            _fill(out, np.flatnonzero(irreps == irrep), energies, alpha_energies, *counts)
        _fill(out, np.flatnonzero(~np.isin(irreps, list(fixed))), energies, alpha_energies, *left)
        return out

    return rule


def listed(molecule: Molecule, occupations: Any, n_orbitals: int) -> Array:
    """A list of 2, 1 and 0 for the first orbitals, checked and padded."""
    values = [checks.integer("an occupation", n, 0) for n in checks.sequence("occupations", occupations)]
    if len(values) > n_orbitals or max(values, default=0) > 2:
        raise InputError(f"occupations must be 0, 1 or 2, for at most the {n_orbitals} orbitals that there are")
    if (values.count(2), values.count(1)) != (molecule.n_beta, molecule.multiplicity - 1):
        raise InputError(
            f"this charge and multiplicity need {molecule.n_beta} doubly and {molecule.multiplicity - 1} singly "
            f"occupied orbitals, but occupations has {values.count(2)} and {values.count(1)}"
        )
    return np.pad(np.array(values, dtype=float), (0, n_orbitals - len(values)))


def by_overlap(molecule: Molecule, start: Array, occupations: Array) -> Rule:
    """The maximum-overlap rule, always against the first orbitals so that the state cannot drift."""
    dual = start.T @ orbital_basis(molecule).overlap

    def rule(orbitals: Array, irreps: Array, energies: Array, alpha_energies: Array) -> Array:
        weights, out = (dual @ orbitals) ** 2, np.zeros(len(irreps))
        closed, open_ = (-weights[occupations == n].sum(axis=0) for n in (2, 1))
        _fill(out, np.arange(len(out)), closed, open_, molecule.n_beta, molecule.multiplicity - 1)
        return out

    return rule
