"""How often a cold start converges, over seeded random distortions."""

import numpy as np
from common import ETHYLENE, WATER, agree

from nacme import ConvergenceError, Molecule, couplings, mcscf, scf

SPREAD = 0.1  # angstrom, the standard deviation of every coordinate
CASES = (
    ("ethylene", ETHYLENE, {}, (2, 2, 3)),
    (
        "methaniminium",
        "C 0 0 0; N 1.28 0 0; H -0.56 0.94 0; H -0.56 -0.94 0; H 1.86 0.85 0; H 1.86 -0.85 0",
        {"charge": 1},
        (4, 3, 3),
    ),
    ("formaldehyde", "C 0 0 0; O 0 0 1.21; H 0 0.94 -0.58; H 0 -0.94 -0.58", {}, (4, 3, 2)),
    ("ammonia", "N 0 0 0.12; H 0.94 0 -0.27; H -0.47 0.81 -0.27; H -0.47 -0.81 -0.27", {}, (6, 6, 2)),
    ("water cation", WATER, {"charge": 1, "multiplicity": 2}, (7, 6, 3)),
)


def sweep(count=40):
    """Cold starts on 200 distorted geometries in 6-31G*; every tenth is checked by finite differences"""
    rng, converged, worst = np.random.default_rng(2026), 0, 0.0
    for name, atoms, options, (electrons, orbitals, states) in CASES:
        start, iterations = Molecule(atoms, "6-31g*", **options), []
        for k in range(count):
            noise, direction = rng.normal(size=(2, start.n_atoms, 3))
            molecule = start.moved(start.coordinates + SPREAD / 0.529177 * noise)
            try:
                wavefunction = mcscf.casscf(scf.rhf(molecule, tolerance=1e-5), electrons, orbitals, states=states)
                exact = couplings.analytic(wavefunction)
            except ConvergenceError as error:
                print(f"    {name} {k} gave no number: {error}")
                continue
            iterations.append(wavefunction.iterations)
            if k % 10 == 0:
                direction /= np.linalg.norm(direction)
                numerical = couplings.finite_difference(wavefunction, directions=direction, step=1e-3)
                for key in ("gradients", "couplings"):
                    worst = max(
                        worst,
                        agree(
                            f"{name} {k}: {key}",
                            np.tensordot(getattr(exact, key), direction, 2),
                            getattr(numerical, key)[..., 0],
                            2e-5,
                        ),
                    )
        converged += len(iterations)
        print(
            f"  {name}: {len(iterations)} of {count}; iterations: median {np.median(iterations):.0f}, most "
            f"{max(iterations)}",
            flush=True,
        )
    print(f"  converged: {converged} of {count * len(CASES)}; largest difference from finite differences {worst:.0e}")
