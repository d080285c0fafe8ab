"""Agren, Flores-Riveros and Jensen (1986): radial couplings of NaLi+ from separately optimised states."""

from pathlib import Path

from nacme import Molecule, couplings, mcscf, scf

BASIS = Path(__file__).parent / "basis" / "nali.nw"
SHARE = 6.941 / (22.98977 + 6.941)  # the centre of mass stays at the origin
STRETCH = [[0, 0, -SHARE], [0, 0, 1 - SHARE]]


def molecule(r, **options):
    return Molecule(
        [("Na", (0, 0, -SHARE * r)), ("Li", (0, 0, (1 - SHARE) * r))], BASIS, unit="bohr", symmetry=True, **options
    )


def show(name, states):
    d = couplings.finite_difference(states, directions=STRETCH, step=0.005)
    values = (
        abs(states.overlap[0, 1]),
        abs(d.couplings[0, 1, 0]),
        d.derivative_overlaps[0, 0, 0],
        d.derivative_overlaps[1, 1, 0],
    )
    print(f"{name:>14}" + "".join(f"{e:15.6f}" for e in states.energies) + "".join(f"{x:10.5f}" for x in values))


def hartree_fock_states(r):
    """One electron outside the dication, in its lowest or second sigma orbital."""
    dication = scf.rhf(molecule(r, charge=2))
    sigma = [k for k, label in enumerate(dication.orbital_labels) if k >= 6 and label == "sigma"]
    cation = molecule(r, charge=1, multiplicity=2)
    return [scf.rhf(cation, guess=dication, occupations=[2] * 6 + [0] * (k - 6) + [1]) for k in sigma[:2]]


print(f"{'':14}{'E1':>15}{'E2':>15}{'<1|2>':>10}{'<1|d 2>':>10}{'G11':>10}{'G22':>10}")
for r in (8, 12, 16):
    show(f"ROHF, R = {r}", mcscf.separate(hartree_fock_states(r)))

# The paper's own case. Active are sodium 2s and 2p, the valence orbital, and the compact sodium s and p that correlate.
ground = scf.rhf(molecule(12, charge=1, multiplicity=2))
starts = ground, scf.rhf(ground.molecule, guess=ground, occupations=[2] * 6 + [0, 1])
parts = [mcscf.casscf(start, 9, 9, irrep="Sigma+", active=[2, 4, 5, 6, 7, 42, 43, 44, 46]) for start in starts]
show("CAS(9,9), 12", mcscf.separate(parts))
