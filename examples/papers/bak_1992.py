"""Bak, Jorgensen, Jensen, Olsen and Helgaker (1992): couplings from the linear response of one optimised state.

Give any of h2, mgh2, bh (Table VI) and bh-curve (Table VII); the default is mgh2. The others take minutes.
"""

import sys
from pathlib import Path

import numpy as np

from nacme import ConvergenceError, Molecule, couplings, mcscf, scf

BASES = Path(__file__).parent / "basis"


def reference(atoms, basis):
    return scf.rhf(Molecule(atoms, BASES / basis, unit="bohr", symmetry=True))


def show(name, energies, values):
    print(f"{name:>14}" + "".join(f"{e:13.6f}" for e in energies) + "".join(f"{g:9.4f}" for g in values), flush=True)


def h2():
    print("H2, Table I: the B, B' and B'' states, and |<n|d B/dR>|")
    for r in (3, 5, 8):
        full = mcscf.casci(reference(f"H 0 0 0; H 0 0 {r}", "h2.nw"), 2, 62, irrep="Sigma_u+", tolerance=1e-4)
        for sigma, pi in ((2, 0), (2, 1), (3, 1)):
            active = {"sigma_g": sigma, "sigma_u": sigma, "pi_g": pi, "pi_u": pi}
            d = couplings.response(
                mcscf.casscf(full, 2, 2 * sigma + 4 * pi, irrep="Sigma_u+", active=active), 3, irrep="Sigma_u+"
            )
            show(f"R={r} {sigma}{pi}0", d.energies, abs(d.couplings[1:, 0, :, 2] @ [-0.5, 0.5]))


def mgh2():
    print("MgH2, Table IV: the two lowest triplet B2 states, and <2|d 1> along z(Mg), z(H) and y(H)")
    space = {"multiplicity": 3, "irrep": "B2", "active": {"a1": 2, "b2": 2}, "closed": {"a1": 3, "b1": 1, "b2": 1}}
    for r in np.arange(2, 7.1, 0.5):
        start = reference(f"Mg 0 0 {r}; H 0 1.25 0; H 0 -1.25 0", "mgh2.nw")
        response = couplings.response(mcscf.casscf(start, 4, 4, **space), 2, irrep="B2")
        averaged = couplings.analytic(mcscf.casscf(start, 4, 4, states=2, **space), gradients=[])
        for name, d in (("response", response), ("averaged", averaged)):
            g = d.couplings[1, 0, [0, 1, 1], [2, 2, 1]]
            show(f"R={r} {name}", d.energies, g * np.sign(g[2]))


def b_state(r, sigma, pi, guess=None):
    """The B state. The surface has several minima; a cold start takes the natural orbitals of all valence orbitals."""
    options = {"root": 1, "irrep": "Sigma+", "max_iterations": 300}
    start = reference(f"B 0 0 0; H 0 0 {r}", "bh.nw")
    if guess:
        return guess.at(start.molecule)
    return mcscf.casscf(
        mcscf.casscf(start, 4, 24, **options),
        4,
        sigma + 2 * pi + 2 * (pi == 5),
        active={"sigma": sigma, "pi": pi, "delta": int(pi == 5)},
        **options,
    )


def bh():
    print("BH, Table VI: the X, B and C states, <X|d B> and <C|d B> along z(B) and z(H)")
    for name, sigma, pi in (("410", 4, 1), ("830", 8, 3), ("1251", 12, 5)):
        for r in (3, 7, 10):
            d = couplings.response(b_state(r, sigma, pi), 3, irrep="Sigma+")
            g = d.couplings[[0, 2], 1, :, 2]
            show(f"R={r} {name}", d.energies, (g * np.sign(g[:, :1])).ravel())


def bh_curve():
    print("BH, Table VII: CAS 830, and the sizes of <X|d B/dR> and <C|d B/dR> with the centre of mass fixed")
    radial, state = np.array([-1.0078, 11.0093]) / 12.0171, None
    for r in (1.2, *range(2, 17)):
        state = b_state(r, 8, 3, state if r > 12 else None)
        try:
            d = couplings.response(state, 3, irrep="Sigma+")
            show(f"R={r}", d.energies, abs(d.couplings[[0, 2], 1, :, 2] @ radial))
        except ConvergenceError as error:  # the authors, too, met an unstable pole on this curve
            print(f"{f'R={r}':>14}  {error}")


for part in sys.argv[1:] or ["mgh2"]:
    {"h2": h2, "mgh2": mgh2, "bh": bh, "bh-curve": bh_curve}[part]()
