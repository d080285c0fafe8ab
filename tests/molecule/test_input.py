"""Files as people save them give the clean result; anything else gives one message."""

import builtins
import contextlib
import re

import basis_set_exchange
import numpy as np
import pytest
from helpers import WATER, close
from hypothesis import given, settings
from hypothesis import strategies as st

from nacme import InputError, Molecule, NacmeWarning, integrals
from nacme.errors import collected_warnings
from nacme.molecule import bundled_basis_sets, function_labels, isotope_mass, read_frames
from nacme.molecule.basis_files import parse_basis
from nacme.molecule.geometry import parse_atoms, parse_xyz
from nacme.molecule.text import decode

XYZ = "3\nwater, in Ångström\nO 0 0 0.117\nH 0 0.757 -0.469\nH 0 -0.757 -0.469\n"
SAVED_AS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16-be without a mark": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: t.encode("cp1252"),
    "crlf": lambda t: t.replace("\n", "\r\n").encode(),
    "cr": lambda t: t.replace("\n", "\r").encode(),
    "tabs": lambda t: t.replace(" ", "\t").encode(),
    "no-break spaces": lambda t: t.replace(" ", "\xa0").encode(),
    "minus": lambda t: t.replace("-", "\u2212").encode(),
    "blank lines": lambda t: ("\n" + t.replace("\n", "\n\n")).encode(),
    "lower case": lambda t: t.lower().encode(),
    "upper case": lambda t: t.upper().encode(),
    "no last newline": lambda t: t.rstrip().encode(),
}


@pytest.mark.parametrize(
    "raw",
    [save(XYZ) for save in SAVED_AS.values()]
    + [
        text.encode()
        for text in (
            XYZ.replace("\nO", "\n8").replace("\nH", "\n1"),
            XYZ.replace("\nH", "\nH1"),
            XYZ.replace("0.757", "7.57D-01"),
            XYZ.replace("469\n", "469 0.1 0.2 0.3\n"),
            XYZ.replace("water, in Ångström", ""),
            XYZ.replace("water, in Ångström\n", ""),
            XYZ.replace("water, in Ångström", "H 2 0 0"),
            XYZ.replace("water, in Ångström", "42"),
            XYZ.split("\n", 2)[2],
            XYZ.replace(" ", ", "),
        )
    ],
)
def test_xyz_files(raw, tmp_path):
    (tmp_path / "w.xyz").write_bytes(raw)
    found = Molecule.from_xyz(tmp_path / "w.xyz", "sto-3g")
    assert found.symbols == ("O", "H", "H")
    close(found.coordinates * 0.529177210903, [[0, 0, 0.117], [0, 0.757, -0.469], [0, -0.757, -0.469]], 1e-14)


@pytest.mark.parametrize("form", ["nwchem", "gaussian94"])
@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_basis_files(form, save, tmp_path):
    (tmp_path / "basis").write_bytes(save(basis_set_exchange.get_basis("6-31g*", ["H", "O"], fmt=form, header=False)))
    found = Molecule(WATER, tmp_path / "basis", cartesian=False)
    close(integrals.kinetic(found), integrals.kinetic(Molecule(WATER, "6-31g*")), 1e-12)


def test_a_file_can_ask_for_cartesian_functions_and_scale_its_exponents():
    text = 'BASIS "ao basis" CARTESIAN\nHe S\n1.0 1.0\nHe D\n1.0 1.0\nEND\n'
    assert [Molecule("He 0 0 0", text, cartesian=c).n_functions for c in (None, False)] == [7, 6]
    assert Molecule("He 0 0 0", "He 0\nS 1 2.0\n1.0 1.0\n****\n").shells[2][0].exponents == [4.0]


@pytest.mark.parametrize(
    "name, same",
    [
        ("6-31G(d)", "6-31g*"),
        ("631g(d,p)", "6-31G**"),
        ("CC_PVDZ", "cc-pVDZ"),
        ("def2svp", "def2-SVP"),
        ("6-311+G(d, p)", "6-311+g**"),
    ],
)
def test_spellings_of_names(name, same):
    assert Molecule(WATER, name).basis_name == Molecule(WATER, same).basis_name


def test_bundled_sets_are_normalised_and_span_what_the_exchange_has():
    for name in bundled_basis_sets():
        mol = Molecule("C 0 0 0; H 0 0 1.1", name, charge=1)
        close(np.diag(integrals.overlap(mol)), 1, 1e-12)
        original = Molecule(
            "C 0 0 0; H 0 0 1.1", basis_set_exchange.get_basis(name, ["C", "H"], fmt="gaussian94"), charge=1
        )
        cross = integrals.overlap(mol, original)
        close(cross.T @ np.linalg.solve(integrals.overlap(mol), cross), integrals.overlap(original), 1e-9)
    assert Molecule("Kr 0 0 0", "aug-cc-pvqz").n_functions == 93


def test_a_basis_per_element_and_names_from_the_exchange(monkeypatch):
    mol = Molecule(WATER, {"o": "pcseg-0", "default": "sto-3g"})
    assert function_labels(mol)[-3:] == ["O1 3pz", "H2 1s", "H3 1s"]
    real = builtins.__import__
    monkeypatch.setattr(
        builtins, "__import__", lambda name, *a: real("missing" if name == "basis_set_exchange" else name, *a)
    )
    with pytest.raises(InputError, match="install the extra 'basis_set_exchange'"):
        Molecule(WATER, "pcseg-0")


@pytest.mark.parametrize(
    "atoms, options, message",
    [
        ("Xx 0 0 0", {}, "line 1: unknown element 'Xx'"),
        ("H 0 0 0\nH 0 0", {}, "line 2: expected an element and three"),
        ("H 0 0 0\nH 0 0 nan", {}, "line 2: 'nan' is not a finite"),
        ("H 0 0 0\nH 0 0 0,74", {}, "decimal point, not a comma"),
        ("He 2.0 0 0 0", {}, "nuclear charge"),
        ("H 0 0 0; H 0 0 0", {}, r"atoms 1 \(H\) and 2 \(H\) coincide"),
        ("H 0 0 0; H 0 0 1e9", {}, "beyond the limit"),
        ("3\n\nH 0 0 0\nH 0 0 1\n", {}, "says 3 atoms, but 2 follow"),
        ("1\n\nH 0 0 0\nH 0 0 1\n", {}, "more atoms follow"),
        (";".join(f"H 0 0 {k}" for k in range(502)), {}, "limit is 1 to 500"),
        (";".join(f"Ne 0 0 {3 * k}" for k in range(40)), {"basis": "cc-pvqz"}, "limit is 2000"),
        (WATER, {"basis": "cc-pvdzz"}, "unknown basis.*Did you mean 'cc-pVDZ'"),
        ("I 0 0 0; H 0 0 1.6", {"basis": "def2-svp"}, "core potential for I"),
        (
            "I 0 0 0; H 0 0 1.6",
            {"basis": basis_set_exchange.get_basis("lanl2dz", ["H", "I"], fmt="nwchem")},
            "core potential for I",
        ),
        (
            "I 0 0 0; H 0 0 1.6",
            {"basis": basis_set_exchange.get_basis("lanl2dz", ["H", "I"], fmt="gaussian94")},
            "core potential for I",
        ),
        ("K 0 0 0; H 0 0 2", {"basis": "cc-pvdz"}, "no functions for K"),
        ("He 0 0 0", {"basis": "He I\n1 1\nHe S\n1 1"}, "limit is h functions"),
        ("He 0 0 0", {"basis": "He S\n-1 1"}, "line 2: the exponent"),
        ("He 0 0 0", {"basis": "He 0\nS 2 1.0\n1 1\n****"}, "1 primitives, not 2"),
        (WATER, {"multiplicity": 2}, "multiplicity 2 is impossible"),
        (WATER, {"charge": 10}, "no electrons"),
        (WATER, {"unit": "nm"}, "unknown unit"),
    ],
)
def test_refusals(atoms, options, message):
    with pytest.raises(InputError, match=message):
        Molecule(atoms, **{"basis": "sto-3g", **options})


def test_bohr_read_as_angstrom_draws_a_warning():
    with pytest.warns(NacmeWarning, match="unit = 'bohr'"):
        Molecule("O 0 0 0; H 0 1.43 1.107; H 0 -1.43 1.107", "sto-3g")


def test_masses_and_frames(tmp_path):
    close(Molecule("O 0 0 0; D 0 0 1; H 0 1 0", "sto-3g").masses(), [29148.9457, 3670.4830, 1836.1527], 1e-4)
    close(isotope_mass("N", nuclear=False) / 1822.888486209, 14.0030740044, 1e-9)
    (tmp_path / "two.xyz").write_text(XYZ + XYZ.replace("0.117", "0.2"))
    assert [frame[0][1][2] for frame in read_frames(tmp_path / "two.xyz")] == [0.117, 0.2]
    with pytest.raises(InputError, match="holds 2 geometries"):
        Molecule.from_xyz(tmp_path / "two.xyz", "sto-3g")


WORDS = "H He he1 8 0 1 2 -1 1.0 1D2 1e999 nan S SP P L END **** BASIS ECP nelec H-ECP ; , # ² ١ \n \n \n".split(" ")
salad = st.lists(st.sampled_from(WORDS) | st.text(max_size=3), max_size=30).map(" ".join)


def mutations(text):
    """The text with a few of its words replaced."""
    parts = re.split(r"( |\n)", text)
    edits = st.dictionaries(st.integers(0, len(parts) - 1), st.sampled_from([*WORDS, ""]), max_size=3)
    return edits.map(lambda changes: "".join(changes.get(k, part) for k, part in enumerate(parts)))


@settings(max_examples=400)
@given(
    salad | mutations(XYZ) | mutations("He S\n2.0 0.5\n1.0 0.5\nHe 0\nSP 1 1.0\n1 1 1\n****\n"), st.binary(max_size=40)
)
def test_parsers_give_a_result_or_an_input_error(text, raw):
    calls = (
        lambda: parse_atoms(text),
        lambda: parse_xyz(text, "x"),
        lambda: parse_basis(text, "x").shells,
        lambda: decode(raw) + "x",
        lambda: Molecule(text, "sto-3g").n_functions,
        lambda: Molecule("He 0 0 0", text + "\n!").n_functions,
    )
    for call in calls:
        with contextlib.suppress(InputError), collected_warnings():
            assert call()
