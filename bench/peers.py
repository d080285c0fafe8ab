"""The peers: PySCF (with libcint) and OpenMolcas, both given exactly our basis functions.

As a script it is PySCF's whole process for one job, and so imports nothing of ours.
"""

import itertools
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import process


def pyscf_input(molecule):
    shells = {
        s: [[shell.l, *np.c_[shell.exponents, shell.coefficients].tolist()] for shell in molecule.shells[z]]
        for s, z in zip(molecule.symbols, molecule.numbers, strict=True)
    }
    atoms = list(zip(molecule.symbols, molecule.coordinates.tolist(), strict=True))
    return {
        "atom": atoms,
        "unit": "bohr",
        "basis": shells,
        "charge": molecule.charge,
        "verbose": 0,
        "max_memory": 12000,
    }


def pyscf_molecule(molecule):
    from pyscf import gto

    return gto.M(**pyscf_input(molecule))


def _pyscf_job(given, table):
    from pyscf import gto, mcscf, scf

    n = table["states"]
    solver = mcscf.CASSCF(scf.RHF(gto.M(**given)).run(), table["orbitals"], table["electrons"])
    solver.fix_spin_(ss=0, shift=1.0).state_average_([1 / n] * n)
    solver.conv_tol = 1e-9
    solver.kernel(solver.sort_mo(table["active"]) if "active" in table else None)
    gradients, couplings = solver.nuc_grad_method(), solver.nac_method()
    for state in range(n):
        gradients.kernel(state=state)
    norms = [np.linalg.norm(couplings.kernel(state=pair)) for pair in pairs(n)]
    return {"energies": list(solver.e_states), "norms": norms}


def pairs(n):
    return list(itertools.combinations(range(n), 2))


def run_pyscf(job):
    run = process([sys.executable, __file__, json.dumps([pyscf_input(job.molecule), job.tables["wavefunction"]])])
    return run, json.loads(run.output.splitlines()[-1])


def have_openmolcas():
    found = shutil.which("pymolcas") is not None
    if not found:
        print("  OpenMolcas is missing (on Debian: apt-get install openmolcas): skipped")
    return found


def _inline_basis(molecule, symbol, z):
    """One generally contracted block for each angular momentum."""
    top = molecule.shells[z][-1].l
    lines = ["Basis set", f"{symbol}..... / inline", f"{z}.0 {top}"]
    for l in range(top + 1):
        functions = [
            dict(zip(s.exponents, c, strict=True)) for s in molecule.shells[z] if s.l == l for c in s.coefficients.T
        ]
        exponents = sorted(set().union(*functions), reverse=True)
        lines += [f"{len(exponents)} {len(functions)}", *map(str, exponents)]
        lines += [" ".join(f"{function.get(a, 0.0):.12f}" for function in functions) for a in exponents]
    for atom in np.flatnonzero(molecule.numbers == z):
        lines.append(f"{symbol}{atom + 1} " + " ".join(f"{x:.10f}" for x in molecule.coordinates[atom]))
    return [*lines, "End of basis"]


def _openmolcas_input(job, ricd, one_vector):
    molecule, table = job.molecule, job.tables["wavefunction"]
    n, core = table["states"], (molecule.n_electrons - table["electrons"]) // 2
    lines = ["&GATEWAY"]
    for symbol, z in dict(zip(molecule.symbols, molecule.numbers.tolist(), strict=True)).items():
        lines += _inline_basis(molecule, symbol, z)
    lines += ["RICD"] * ricd + ["&SEWARD", "&SCF", f"Charge={molecule.charge}", "&RASSCF", "LumOrb", "Spin=1"]
    lines += [
        f"NactEl={table['electrons']}",
        f"Inactive={core}",
        f"Ras2={table['orbitals']}",
        f"CIRoot={n} {n} 1",
        "Thrs=1e-9 1e-5 1e-5",
    ]
    window = range(core + 1, core + table["orbitals"] + 1)
    incoming = [k for k in table.get("active", window) if k not in window]
    outgoing = [k for k in window if k not in table.get("active", window)]
    if incoming:
        lines += ["Alter", str(len(incoming)), *(f"1 {a} {b}" for a, b in zip(incoming, outgoing, strict=True))]
    threshold = "Thre=1e-4" if ricd else "Thre=1e-6"  # with RICD its response equations stall above 1e-6
    for state in [] if one_vector else range(1, n + 1):
        lines += ["&MCLR", f"SALA={state}", threshold, "&ALASKA", f"Root={state}"]
    for i, j in [(0, 1)] if one_vector else pairs(n):
        lines += ["&MCLR", f"NAC={i + 1} {j + 1}", threshold, "&ALASKA", f"NAC={i + 1} {j + 1}"]
    return "\n".join(lines) + "\n"


def run_openmolcas(job, ricd=False, one_vector=False):
    """With `one_vector`, only the first coupling. Debian's build is serial, and a second BLAS thread slows it down."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.input").write_text(_openmolcas_input(job, ricd, one_vector))
        run = process(
            [sys.executable, shutil.which("pymolcas"), "job.input"],
            folder,
            MOLCAS_WORKDIR=folder,
            MOLCAS_MEM="8000",
            OPENBLAS_NUM_THREADS="1",
        )
    energies = re.findall(r"RASSCF root number +\d+ Total energy: +(\S+)", run.output)[
        : job.tables["wavefunction"]["states"]
    ]
    return run, {
        "energies": list(map(float, energies)),
        "norms": list(map(float, re.findall(r"norm: +(\S+)", run.output))),
    }


if __name__ == "__main__":
    print(json.dumps(_pyscf_job(*json.loads(sys.argv[1]))))
