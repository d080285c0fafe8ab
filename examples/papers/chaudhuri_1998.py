"""Chaudhuri, Stevens and Freed (1998): H^v at first and second order beside CASSCF, for a twisted ethylene."""

import numpy as np

from nacme import Molecule, couplings, mcscf, scf

atoms = "C 0 0.02 0.71; C -0.03 0 -0.69; H 0 0.93 1.28; H 0 -0.92 1.28; H 0.79 0.55 -1.21; H -0.69 -0.35 -1.36"
reference = scf.rhf(Molecule(atoms, "cc-pvdz"))
methods = {
    "casscf": mcscf.casscf(reference, 2, 2, states=3),
    "hv1": mcscf.hv(reference, 2, 2, states=3, order=1),
    "hv2": mcscf.hv(reference, 2, 2, states=3, frozen=2),
}
print(f"{'':8}{'E0/hartree':>14}{'S1/eV':>8}{'S2/eV':>8}{'|d01|':>8}{'|d02|':>8}{'|d12|':>8}  (1/bohr)")
for name, states in methods.items():
    d = couplings.analytic(states).couplings
    numbers = [
        *(states.energies[1:] - states.energies[0]) * 27.211386,
        *(np.linalg.norm(d[p]) for p in ((0, 1), (0, 2), (1, 2))),
    ]
    print(f"{name:8}{states.energies[0]:14.6f}" + "".join(f"{x:8.3f}" for x in numbers))
