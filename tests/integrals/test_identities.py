import numpy as np
import pytest
from helpers import along, close, random_direction, random_molecule, random_rotation, seeds
from hypothesis import given
from hypothesis import strategies as st

from nacme import integrals
from nacme.molecule.harmonics import basis_rotation

ONE_ELECTRON = (integrals.overlap, integrals.kinetic, integrals.attraction)
DERIVATIVES = (integrals.overlap_derivative, integrals.kinetic_derivative, integrals.attraction_derivative)


def all_eri_derivatives(mol):
    return np.array([integrals.eri_derivative(mol, atom) for atom in range(mol.n_atoms)])


@given(seeds)
def test_permuting_the_atoms_permutes_the_integrals(seed):
    """Reordering changes which of the equivalent quartets is computed."""
    mol = random_molecule(seed)
    order = np.array([2, 0, 1])
    other = mol._copy(numbers=mol.numbers[order], coordinates=mol.coordinates[order])
    p = basis_rotation(mol, np.eye(3), np.argsort(order)).argmax(axis=1)
    g = integrals.eri(mol)
    close(integrals.eri(other), g[np.ix_(p, p, p, p)], 1e-13)
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        close(g, g.transpose(axes), 0)
    for integral in ONE_ELECTRON:
        close(integral(other), integral(mol).T[np.ix_(p, p)], 1e-13)


@given(seeds, st.booleans())
def test_translation_and_rotation(seed, cartesian):
    mol, rng = random_molecule(seed, 3 - cartesian, cartesian=cartesian), np.random.default_rng(seed)
    rotation = random_rotation(rng)
    moved, d = mol.moved(mol.coordinates @ rotation.T + 5 * rng.normal(size=3)), basis_rotation(mol, rotation)
    for integral in (*ONE_ELECTRON, integrals.eri):
        values = integral(moved)
        for _ in range(values.ndim):
            values = np.tensordot(values, d, (0, 0))
        close(values, integral(mol), 1e-11)


@given(seeds)
def test_schwarz_inequality_and_positive_overlap(seed):
    mol = random_molecule(seed, 3)
    g = integrals.eri(mol)
    root = np.sqrt(np.einsum("abab->ab", g))
    assert (abs(g) <= np.multiply.outer(root, root) + 1e-14).all()
    assert np.linalg.eigvalsh(integrals.overlap(mol))[0] > 0


@given(seeds)
def test_derivatives_sum_to_zero(seed):
    mol = random_molecule(seed)
    for derivative in (*DERIVATIVES, all_eri_derivatives):
        close(derivative(mol).sum(axis=0), 0, 1e-12)


@pytest.mark.parametrize("top, options", [(4, {}), (3, {"cartesian": True}), (2, {"lobes": 0.5})])
def test_derivatives_against_differences(top, options):
    mol = random_molecule(5, top, **options)
    direction = random_direction(mol)
    pairs = [*zip(ONE_ELECTRON, DERIVATIVES, strict=True), (integrals.eri, all_eri_derivatives)]
    pairs.append(
        (
            lambda m: integrals.multipole(m, 2, (0.1, 0.2, 0.3)),
            lambda m: integrals.multipole_derivative(m, 2, (0.1, 0.2, 0.3)),
        )
    )
    for value, derivative in pairs:
        close(np.tensordot(direction, derivative(mol), 2), along(mol, direction, value), 2e-8)


@given(seeds, st.booleans())
def test_lobes_tend_to_gaussians_as_the_displacement_squared(seed, cartesian):
    exact = random_molecule(seed, cartesian=cartesian)
    wide, narrow = (random_molecule(seed, cartesian=cartesian, lobes=step) for step in (0.2, 0.1))
    for integral in (*ONE_ELECTRON, integrals.eri):
        errors = [abs(integral(mol) - integral(exact)).max() for mol in (wide, narrow)]
        assert 0.2 * errors[0] < errors[1] < 0.3 * errors[0]
