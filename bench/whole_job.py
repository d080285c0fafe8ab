"""The main job as a user runs it, beside OpenMolcas and PySCF."""

import os
import tempfile
from pathlib import Path

import numpy as np
from common import CORES, agree, have_pyscf, job_file, nacme_process, race
from peers import have_openmolcas, pairs, run_openmolcas, run_pyscf

from nacme import jobs


def check(name, result, answers, energy_tolerance=2e-6, norm_tolerance=5e-4, count=None):
    agree(f"{name}'s energies", result["energies"], answers["energies"], energy_tolerance)
    norms = [np.linalg.norm(result["couplings"][i][j]) for i, j in pairs(len(result["energies"]))[:count]]
    return agree(f"{name}'s couplings", norms, answers["norms"], norm_tolerance)


def main_job():
    """Whole process with a warm cache: SCF, SA-CASSCF, all gradients and couplings"""
    molcas, pyscf, ratios, peer_start = have_openmolcas(), have_pyscf(), [], 0.0
    for name in ("lih", "butadiene", "fulvene"):
        job = jobs.read_job(job_file(name))
        (run, result), (single, _) = (
            nacme_process(job_file(name), rounds=3),
            nacme_process(job_file(name), "--threads", 1, rounds=3),
        )
        (inside,), _ = race(lambda name=name: jobs.run(job_file(name)), rounds=3)
        print(
            f"  {name}: {run.seconds:.2f} s on {CORES} threads, {single.seconds:.2f} s on one, {inside:.2f} s "
            f"without start-up; {run.gigabytes:.2f} GB"
        )
        if molcas:
            peer, answers = run_openmolcas(job)
            check("OpenMolcas", result, answers)
            if name == "lih":
                peer_start = peer.seconds
                print(f"    OpenMolcas {peer.seconds:.1f} s, which is taken as its start-up")
            else:
                ratios.append(
                    [peer.seconds / run.seconds, peer.seconds / single.seconds, (peer.seconds - peer_start) / inside]
                )
                print(
                    f"    OpenMolcas (serial) {peer.seconds:.1f} s: {ratios[-1][0]:.1f}x; one thread "
                    f"{ratios[-1][1]:.1f}x; without start-up {ratios[-1][2]:.1f}x"
                )
        if pyscf:
            peer, answers = min(
                (run_pyscf(job) for _ in range(3 if name == "lih" else 1)), key=lambda both: both[0].seconds
            )
            check("PySCF", result, answers)
            print(f"    PySCF {peer.seconds:.2f} s: {peer.seconds / run.seconds:.1f}x")
    if ratios:
        print(
            "  geometric mean over OpenMolcas: {:.1f}x; one thread {:.1f}x; without start-up {:.1f}x".format(
                *np.exp(np.log(ratios).mean(axis=0))
            )
        )


def compilation():
    """The first and second run on an empty kernel cache"""
    with tempfile.TemporaryDirectory() as cache:
        first, _ = nacme_process(job_file("ethylene"), NUMBA_CACHE_DIR=cache)
        stamps = {path: os.stat(path).st_mtime_ns for path in Path(cache).rglob("*")}
        second, _ = nacme_process(job_file("ethylene"), NUMBA_CACHE_DIR=cache)
        written = [path for path in Path(cache).rglob("*") if stamps.get(path) != os.stat(path).st_mtime_ns]
    print(f"  first {first.seconds:.1f} s, second {second.seconds:.1f} s, which compiled {len(written)} kernels")


def uracil():
    """Uracil/cc-pVTZ, SA3-CAS(8,7), all gradients and couplings, with Cholesky integrals beside OpenMolcas's RICD"""
    run, result = nacme_process(job_file("uracil"))
    print(f"  Cholesky 1e-4: {run.seconds:.0f} s on {CORES} threads, {run.gigabytes:.1f} GB", flush=True)
    if have_openmolcas():
        # All six vectors would take it about an hour, so it gets one, and the ratio is a lower bound.
        peer, answers = run_openmolcas(jobs.read_job(job_file("uracil")), ricd=True, one_vector=True)
        print(f"  OpenMolcas (serial, RICD), one vector: {peer.seconds:.0f} s, {peer.seconds / run.seconds:.1f}x")
        # The two approximate the integrals differently, so they agree only as well as the approximations allow.
        error = check("OpenMolcas", result, answers, 5e-3, 2e-2, count=1)
        print(
            f"  energies differ by {np.abs(np.subtract(result['energies'], answers['energies'])).max():.0e}, "
            f"the coupling's norm by {error:.0e}"
        )


def uracil_direct():
    """The same job with exact, integral-direct repulsion"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(job_file("uracil").read_text().replace("cholesky = 1e-4", ""))
        run, exact = nacme_process(Path(folder, "job.toml"))
    print(f"  {exact['integrals']}: {run.seconds:.0f} s, {run.gigabytes:.1f} GB", flush=True)
    approximate = nacme_process(job_file("uracil"))[1]
    for name, tolerance in (("energies", 5e-3), ("gradients", 1e-3), ("couplings", 1e-2)):
        print(f"  Cholesky error in the {name}: {agree(name, approximate[name], exact[name], tolerance):.0e}")
