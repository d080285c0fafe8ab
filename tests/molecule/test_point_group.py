import numpy as np
import pytest
from helpers import AMMONIA, WATER, random_rotation, seeds
from hypothesis import given
from hypothesis import strategies as st

from nacme import Molecule, NacmeWarning, scf

RING = 2 * np.pi * np.arange(6) / 6
SHAPES = [
    (AMMONIA, "C1"),
    (WATER, "C2v"),
    ("O 0 0 0; H 0 0.9 0; H 0.8 -0.3 0", "Cs"),
    ("O 0.7 0 0; O -0.7 0 0; H 0.9 0.7 0.5; H -0.9 -0.7 0.5", "C2"),
    ("N 0.6 0 0; N -0.6 0 0; H 0.9 0.9 0; H -0.9 -0.9 0", "C2h"),
    ("He 1 0 0; He -1 0 0; H 0.3 1 0.2; H -0.3 -1 -0.2; H 0.1 0.4 1; H -0.1 -0.4 -1", "Ci"),
    ("H 1 0.6 0.3; H -1 -0.6 0.3; H 1 -0.6 -0.3; H -1 0.6 -0.3", "D2"),
    ("C 0 0 0; H 0.63 0.63 0.63; H -0.63 -0.63 0.63; H 0.63 -0.63 -0.63; H -0.63 0.63 -0.63", "D2"),
    ([("C", (1.4 * np.cos(t), 1.4 * np.sin(t), 0)) for t in RING], "D2h"),
    ([("N", (0, 0, 0.4))] + [("H", (0.94 * np.cos(t), 0.94 * np.sin(t), 0)) for t in RING[::2]], "Cs"),
    ([("He", sign * axis) for axis in np.eye(3) for sign in (1, -1)], "D2h"),
    ("O 0 0 -1.16; C 0 0 0; O 0 0 1.16", "D2h"),
    ("H 0 0 -1.07; C 0 0 0; N 0 0 1.16", "C2v"),
]


@pytest.mark.parametrize("atoms, name", SHAPES)
@given(seeds)
def test_groups_in_any_orientation(atoms, name, seed):
    rng, mol = np.random.default_rng(seed), Molecule(atoms, "sto-3g", symmetry=True)
    assert mol.moved(mol.coordinates @ random_rotation(rng) + rng.normal(size=3)).point_group.name == name


@given(seeds, st.booleans())
def test_ethylene_has_mulliken_labels_in_any_orientation(seed, cartesian):
    mol = Molecule(
        "C 0 0 0.67; C 0 0 -0.67; H 0 0.92 1.23; H 0 -0.92 1.23; H 0 0.92 -1.23; H 0 -0.92 -1.23",
        "6-31g*",
        symmetry=True,
        cartesian=cartesian,
    )
    labels = scf.rhf(mol.moved(mol.coordinates @ random_rotation(np.random.default_rng(seed)))).orbital_labels
    assert labels[2:9] == ("ag", "b1u", "b2u", "ag", "b3g", "b3u", "b2g")


def test_symmetry_that_nearly_holds_is_pointed_out():
    with pytest.warns(NacmeWarning, match="nearly C2v"):
        assert Molecule(WATER.replace("0 0.757", "0 0.7572"), "sto-3g", symmetry=True).point_group.name == "Cs"
