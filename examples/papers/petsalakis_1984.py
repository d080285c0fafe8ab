"""Petsalakis, Theodorakopoulos, Nicolaides, Buenker and Peyerimhoff (1984): sudden polarisation of twisted ethylene."""

from pathlib import Path

import numpy as np

from nacme import Molecule, mcscf, scf

DEBYE = 2.541746
# Table I: the changes from each zwitterion's own closed shell. The first two are the zwitterions themselves.
SETS = (
    (
        {"A'": 14, "A''": 2},
        [
            {},
            {"7a'": 0, "2a''": 2},
            {"3a'": 0, "2a''": 2},
            {"1a''": 0, "2a''": 2},
            {"7a'": 0, "14a'": 2},
            {"1a''": 1, "2a''": 1},
        ],
    ),
    (
        {"A'": 12, "A''": 4},
        [
            {"2a''": 0, "7a'": 2},
            {},
            {"3a'": 0, "7a'": 2},
            {"6a'": 0, "7a'": 2},
            {"2a''": 0, "5a''": 2},
            {"6a'": 1, "7a'": 1},
        ],
    ),
)


def ethylene(phi):
    """Twisted by 90 degrees, with one CH2 group hinged by phi."""
    across, along = 1.076 * np.sin(np.radians(58.3)), 1.076 * np.cos(np.radians(58.3))
    x, z = along * np.sin(np.radians(phi)), -0.708 - along * np.cos(np.radians(phi))
    atoms = [("C", (0, 0, -0.708)), ("C", (0, 0, 0.708))]
    atoms += [("H", r) for s in (1, -1) for r in ((x, s * across, z), (s * across, 0, 0.708 + along))]
    return Molecule(atoms, Path(__file__).parent / "basis" / "ethylene.nw", symmetry=True)


print(f"{'phi':>4}{'':>14}{'E(Z)':>14}{'E(V)':>14}{'mu_z(Z)/D':>11}{'mu_z(V)/D':>11}{'H12':>11}{'S12':>11}")
for phi in (5, 10, 15, 20):
    sets = []
    for occupations, changes in SETS:
        reference = scf.rhf(ethylene(phi), occupations=occupations)
        sets.append([mcscf.configuration(reference, change) for change in changes])
    results = {f"NONCI {n}x{n}": mcscf.noci([mcscf.noci(own[:n], states=1) for own in sets]) for n in (2, 6)}
    results["INONCI 12x12"] = mcscf.noci(sets[0] + sets[1], states=2)
    for name, r in results.items():
        row = f"{phi:4d}{name:>14}" + "".join(f"{e:14.6f}" for e in r.energies)
        row += "".join(f"{r.dipoles[k, k, 2] * DEBYE:11.3f}" for k in (0, 1))
        print(row + (f"{r.hamiltonian[0, 1]:11.6f}{r.overlap[0, 1]:11.6f}" if len(r.parts) == 2 else ""))
