"""Every angular-momentum class against quadrature, and the Boys function against 50-digit values."""

import itertools

import numpy as np
import pytest
import slow_integrals as slow
from helpers import cases, close
from hypothesis import given
from hypothesis import strategies as st

from nacme import InputError, Molecule, integrals

SYMBOLS = ("H", "He", "Li", "Be")
GENERAL = np.array([[0.1, -0.2, 0.3], [0.9, 0.5, -0.4], [-0.6, 0.8, 0.2], [0.3, -0.7, -0.9]])
ON_AXIS = GENERAL * [0, 0, 2]
PAIRS = [(a, b) for a in range(5) for b in range(a + 1)]


def one_shell_each(momenta, positions, cartesian):
    basis = "".join(
        f"{s} {'SPDFGH'[l]}\n{0.6 + 0.3 * k} 1.0\n" for k, (s, l) in enumerate(zip(SYMBOLS, momenta, strict=False))
    )
    charge = sum(range(len(momenta) + 1)) - 2
    mol = Molecule(
        list(zip(SYMBOLS, positions[: len(momenta)], strict=False)),
        basis,
        unit="bohr",
        charge=charge,
        cartesian=cartesian,
    )
    shells = [(shell, mol.coordinates[atom]) for atom, shell in mol.atom_shells()]
    edges = np.cumsum([0] + [shell.size(cartesian) for shell, _ in shells])
    return mol, shells, tuple(itertools.starmap(slice, itertools.pairwise(edges)))


@pytest.mark.parametrize("bra, ket", [*itertools.combinations_with_replacement(PAIRS, 2), ((5, 1), (5, 2))])
def test_repulsion_class(bra, ket):
    for positions, cartesian in ((GENERAL, False), (ON_AXIS, sum(bra + ket) < 11)):
        mol, shells, block = one_shell_each(bra + ket, positions, cartesian)
        close(integrals.eri(mol)[block], slow.repulsion(shells, cartesian), 2e-13)


@pytest.mark.parametrize("momenta", PAIRS)
@pytest.mark.parametrize("positions, cartesian", [(GENERAL, False), (ON_AXIS, True)])
def test_one_electron_class(momenta, positions, cartesian):
    mol, shells, block = one_shell_each(momenta, positions, cartesian)
    close(integrals.overlap(mol)[block], slow.one_electron(shells, cartesian), 1e-14)
    close(np.diag(integrals.overlap(mol)), 1, 1e-14)
    potential = sum(
        -z * slow.one_electron(shells, cartesian, c) for z, c in zip(mol.numbers, mol.coordinates, strict=True)
    )
    close(integrals.attraction(mol)[block], potential, 1e-13)
    moment = slow.one_electron(shells, cartesian, factors=(lambda x: (x - 0.5) ** 2, np.ones_like, lambda z: z + 1))
    close(integrals.multipole(mol, 3, (0.5, 0, -1))[0, 2, 0][block], moment, 1e-13)
    if not cartesian:  # a solid harmonic times exp(-b r^2) has the Laplacian (4 b^2 r^2 - 2 b (2l + 3)) times itself
        b, l, centre = shells[1][0].exponents[0], momenta[1], shells[1][1]
        r2 = np.trace(integrals.multipole(mol, 2, centre))
        close(integrals.kinetic(mol)[block], (b * (2 * l + 3) * integrals.overlap(mol) - 2 * b * b * r2)[block], 1e-13)


def test_boys_reference():
    (case,) = cases("boys")
    for order in range(33):
        np.testing.assert_allclose(
            integrals.boys(order, case["t"]), np.array(case["computed"]["F"])[:, : order + 1], rtol=1e-13
        )


@given(st.integers(0, 31), st.lists(st.floats(0, 200), min_size=1, max_size=30))
def test_boys_recurrence_across_tables(m, t):
    t = np.array(t)
    lower, upper = integrals.boys(m, t)[:, m], integrals.boys(m + 1, t)[:, m + 1]
    np.testing.assert_allclose((2 * m + 1) * lower, 2 * t * upper + np.exp(-t), rtol=1e-13)


@pytest.mark.parametrize("order, t", [(-1, 1.0), (41, 1.0), (2, -0.1), (2, np.nan)])
def test_boys_refuses(order, t):
    with pytest.raises(InputError):
        integrals.boys(order, t)
