"""Diagonal Born-Oppenheimer corrections of H2 and water. Another isotopologue needs no new calculation."""

from nacme import Molecule, couplings, mcscf, scf

WAVENUMBERS = 219474.6313632

h2 = Molecule("H 0 0 0; H 0 0 1.4", "cc-pvtz", unit="bohr")
born = couplings.born(mcscf.casci(scf.rhf(h2), electrons=2, orbitals=h2.n_functions))
for name, isotopes in (("H2", [1, 1]), ("HD", [1, 2]), ("D2", [2, 2])):
    print(f"{name:4} full CI  {born.correction(isotopes)[0] * WAVENUMBERS:8.3f} cm-1")

born = couplings.born(scf.rhf(Molecule("O 0 0 0; H 0 1.43 1.107; H 0 -1.43 1.107", "cc-pvdz", unit="bohr")))
for name, isotopes in (("H2O", None), ("D2O", {"H": 2})):
    print(f"{name:4} RHF      {born.correction(isotopes)[0] * WAVENUMBERS:8.3f} cm-1")
