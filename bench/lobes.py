"""The two errors of Gaussian lobes, against their displacement."""

import numpy as np
from common import WATER

from nacme import Molecule, scf


def lobes():
    """RHF of water: the error against ordinary Gaussians, its change on rotation, and the rounding noise"""
    rng = np.random.default_rng(0)
    turns = [np.linalg.qr(rng.normal(size=(3, 3)))[0] for _ in range(3)]
    for basis, settings in (
        ("6-31g", [(p, 0.1) for p in (0.003, 0.01, 0.03, 0.1)]),
        ("cc-pvdz", [(0.03, d) for d in (0.02, 0.05, 0.1, 0.2)]),
    ):
        exact = scf.rhf(Molecule(WATER, basis)).energy
        for displacements in settings:
            molecule = Molecule(WATER, basis, lobes=displacements)
            shifted = [scf.rhf(molecule.moved(molecule.coordinates + rng.normal(size=3))).energy for _ in range(4)]
            turned = [scf.rhf(molecule.moved(molecule.coordinates @ turn)).energy for turn in turns]
            print(
                f"  {basis} {displacements}: error {abs(shifted[0] - exact):.0e}, rotation "
                f"{np.ptp(shifted + turned):.0e}, noise {np.ptp(shifted):.0e}"
            )
