"""Zhang, Sukumar, Whitten and Porter (1988): orbital stresses and Born terms of N2, on Gaussians and on lobes."""

from pathlib import Path

from nacme import Molecule, couplings, mcscf, scf

WAVENUMBERS = 219474.6313632
BASIS = Path(__file__).parent / "basis" / "n2.nw"

for lobes in (False, True):
    reference = scf.rhf(Molecule("N 0 0 -1.034; N 0 0 1.034", BASIS, unit="bohr", symmetry=True, lobes=lobes))
    each, net = couplings.stresses(reference)
    print(
        f"\n{'Lobes' if lobes else 'Gaussians'}: energy {reference.energy:.6f}, net stress {net[1, 2]:.4f} hartree/bohr"
    )
    print(
        "  "
        + ", ".join(f"{label} {s:.4f}" for label, s in zip(reference.orbital_labels[:7], each[:, 1, 2], strict=False))
    )
    correlated = mcscf.casscf(reference, 6, 6, irrep="Ag", active={"sigma_g": 1, "sigma_u": 1, "pi_u": 1, "pi_g": 1})
    for name, wavefunction in (("RHF", reference), ("CASSCF(6,6)", correlated)):
        terms = couplings.born(wavefunction).diatomic_terms(masses="atomic")
        values = ", ".join(
            f"{key} {getattr(terms, key)[0] * WAVENUMBERS:.2f}"
            for key in ("h1_parallel", "h1_perpendicular", "h2", "h3", "total")
        )
        print(f"  {name} (cm-1): {values}")
