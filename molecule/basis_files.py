"""Readers for basis sets in NWChem and Gaussian94 format."""

import re
from dataclasses import dataclass, field

from ..errors import InputError
from .elements import SYMBOLS, identify
from .text import clean, is_number, number

LETTERS = "SPDFGHIK"

# Angular momentum, exponents, and one list of coefficients per contracted function.
RawShell = tuple[int, list[float], list[list[float]]]


@dataclass
class BasisSet:
    """A basis set as read: shells by atomic number, before normalisation."""

    name: str
    shells: dict[int, list[RawShell]] = field(default_factory=dict)
    needs_core_potential: set[int] = field(default_factory=set)
    cartesian: bool | None = None


@dataclass
class _Block:
    line: int
    z: int
    momenta: list[int]
    expected: int | None = None
    scale: float = 1.0
    rows: list[list[float]] = field(default_factory=list)

    def shells(self) -> list[RawShell]:
        if not self.rows or self.expected not in (None, len(self.rows)):
            wanted = "no primitives" if self.expected is None else f"{len(self.rows)} primitives, not {self.expected}"
            raise InputError(f"the shell has {wanted}")
        exponents = [row[0] * self.scale**2 for row in self.rows]
        columns = [list(column) for column in zip(*self.rows, strict=True)][1:]
        if len(self.momenta) == 1:
            return [(self.momenta[0], exponents, columns)]
        if len(columns) != len(self.momenta):
            raise InputError(f"this shell needs {len(self.momenta)} columns of coefficients, not {len(columns)}")
        return [(l, exponents, [column]) for l, column in zip(self.momenta, columns, strict=True)]

    def add(self, words: list[str]) -> None:
        row = [number(word) for word in words]
        if len(row) < 2 or (self.rows and len(row) != len(self.rows[0])):
            raise InputError("each primitive of a shell needs an exponent and the same number of coefficients")
        if not 1e-8 <= row[0] <= 1e12:
            raise InputError(f"the exponent {words[0]} is not between 1e-8 and 1e12")
        self.rows.append(row)


def _momenta(word: str) -> list[int] | None:
    word = "SP" if word.upper() == "L" else word.upper()
    return [LETTERS.index(c) for c in word] if word in ("SP", "SPD", *LETTERS) else None


def parse_basis(text: str, source: str) -> BasisSet:
    """Read either format; each line says by its shape which one it belongs to."""
    basis = BasisSet(source)
    blocks: list[_Block] = []
    element: int | None = None  # the element of the Gaussian94 section that is open
    open_block = in_potential = False
    for n, line in enumerate(clean(text).split("\n"), 1):
        words = re.split(r"[#!]", line)[0].split()
        if not words:
            continue
        first = words[0].upper()
        try:
            if first in ("END", "****"):
                element, open_block, in_potential = None, False, False
            elif first in ("BASIS", "SPHERICAL", "CARTESIAN"):
                flags = {word.upper() for word in re.sub(r'"[^"]*"', " ", " ".join(words)).split()}
                if flags & {"CARTESIAN", "SPHERICAL"}:
                    basis.cartesian = "CARTESIAN" in flags
            elif first == "ECP":
                in_potential = True
            elif len(words) > 1 and words[1].upper() == "NELEC":
                basis.needs_core_potential.add(identify(words[0])[0])
            elif first.endswith("-ECP"):
                basis.needs_core_potential.add(identify(first[:-4])[0])
                in_potential = True
            elif in_potential:
                continue
            elif len(words) == 2 and not is_number(first) and words[1] == "0":
                element, open_block = identify(words[0].lstrip("-"))[0], False
            elif len(words) == 2 and (momenta := _momenta(words[1])):
                blocks.append(_Block(n, identify(words[0])[0], momenta))
                open_block = True
            elif element and len(words) > 1 and (momenta := _momenta(first)) and re.fullmatch("[0-9]{1,4}", words[1]):
                scale = (number(words[2]) if len(words) > 2 else 1.0) or 1.0
                if not 1e-2 < scale < 1e2:
                    raise InputError(f"the scale factor {words[2]} is not between 0.01 and 100")
                blocks.append(_Block(n, element, momenta, int(words[1]), scale))
                open_block = True
            elif open_block:
                blocks[-1].add(words)
            else:
                raise InputError(f"'{line.strip()[:60]}' starts no NWChem or Gaussian94 shell")
        except InputError as error:
            raise InputError(f"{source}, line {n}: {error}") from None
    for block in blocks:
        try:
            basis.shells.setdefault(block.z, []).extend(block.shells())
        except InputError as error:
            raise InputError(f"{source}, line {block.line} ({SYMBOLS[block.z - 1]}): {error}") from None
    if not basis.shells:
        raise InputError(f"{source} holds no basis functions")
    return basis
