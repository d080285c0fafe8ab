"""What each further method costs beside our own main job."""

import numpy as np
from common import ETHYLENE, agree, job_file, nacme_process, race
from engine import random_hamiltonian

from nacme import Molecule, couplings, jobs, mcscf, scf


def _fresh(name, shift=0.0):
    """A job's molecule, a hair's breadth from any earlier one so that no integral is reused, and its options."""
    job = jobs.read_job(job_file(name))
    options = {key: value for key, value in job.tables["wavefunction"].items() if key != "method"}
    return job.molecule.moved(job.molecule.coordinates + shift + 1e-12 * np.random.default_rng().normal()), options


def _cold(name, shift=0.0, **changes):
    molecule, options = _fresh(name, shift)
    return mcscf.casscf(scf.rhf(molecule, tolerance=1e-5), **options | changes)


def _step(name):
    tracker = jobs.StateTracker(_cold(name))
    tracker.couplings()
    molecule = tracker.wavefunction.molecule
    shift = np.random.default_rng(0).normal(size=(molecule.n_atoms, 3))
    shift *= 0.01 / 0.529177 / np.linalg.norm(shift)

    def warm():
        return tracker.moved(_fresh(name, shift)[0].coordinates)

    runners = (
        lambda: couplings.analytic(_cold(name, shift)),
        lambda: warm().couplings(),
        lambda: _cold(name, shift),
        warm,
    )
    (cold, step, cold_states, step_states), values = race(*runners)
    agree("warm and cold gradients", values[1].gradients, values[0].gradients, 1e-6)
    whole = nacme_process(job_file(name), rounds=3)[0].seconds
    print(
        f"  {name}: warm {step:.2f} s, {step / cold:.0%} of a cold step in a running process and "
        f"{step / whole:.0%} of a new process"
    )
    print(f"    the wave function alone: {step_states:.2f} s, {step_states / cold_states:.0%} of a cold one")


def warm_step():
    """A step of 0.01 angstrom with all gradients and couplings, warm-started and cold"""
    for name in ("butadiene", "fulvene"):
        _step(name)


def overlap():
    """One CAS(10,10) overlap between two geometries, in sigma vectors"""
    molecule = Molecule(ETHYLENE, "6-31g")
    bra = mcscf.casci(scf.rhf(molecule), 10, 10)
    ket = bra.at(molecule.moved(molecule.coordinates * 1.01))
    hamiltonian, vector = random_hamiltonian(10)
    (one, sigma), _ = race(lambda: mcscf.overlap(bra, ket), lambda: hamiltonian(vector))
    agree("the norm", mcscf.overlap(bra, bra), 1, 1e-10)
    print(f"  {one * 1e3:.1f} ms: {one / sigma:.1f} sigma vectors")


def born():
    """The RHF Born correction of ethylene/cc-pVDZ, analytic and from overlaps"""
    reference = scf.rhf(Molecule(ETHYLENE, "cc-pvdz"))
    (exact, numerical), values = race(
        lambda: couplings.born(reference), lambda: couplings.finite_difference(reference), rounds=2
    )
    error = agree("corrections in cm-1", *(value.correction() * 219474.63 for value in values), 0.01)
    print(f"  analytic {exact:.2f} s: {numerical / exact:.1f}x as fast; they differ by {error:.0e} cm-1")


def response():
    """Five response poles and their couplings on butadiene, beside a one-state CASSCF with its gradient"""
    (plain, both), _ = race(
        lambda: couplings.analytic(_cold("butadiene", states=1)),
        lambda: couplings.response(_cold("butadiene", states=1), 6),
        rounds=3,
    )
    print(f"  {both:.2f} s with the CASSCF itself: {both / plain:.1f}x its {plain:.2f} s")


def effective_hamiltonian():
    """H^v on the butadiene job, with all gradients and couplings; whole processes"""
    casscf = nacme_process(job_file("butadiene"), rounds=3)[0]
    for method in ("hv1", "hv2"):
        run = nacme_process(job_file(f"butadiene-{method}"), rounds=3)[0]
        print(
            f"  {method}: {run.seconds:.2f} s, {run.seconds / casscf.seconds:.2f}x the SA-CASSCF job; "
            f"{run.gigabytes:.2f} GB"
        )


def large_ci():
    """A two-state CAS(12,12) job with its coupling, and the all-electron full CI of BH with three states"""
    for name in ("cas12", "bh-fci"):
        run, result = nacme_process(job_file(name))
        if name == "bh-fci":
            agree("BH energies", result["energies"], [-25.196509, -24.956226, -24.930270], 1e-6)  # Bak et al., Table VI
        agree("sums of translation-corrected couplings", np.sum(result["couplings_etf"][0][1], axis=0), 0, 1e-6)
        print(f"  {name}: {run.seconds:.0f} s, {run.gigabytes:.1f} GB", flush=True)
