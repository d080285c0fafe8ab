"""Geometries from text and from XYZ files, and the checks that they make sense."""

import os
import re

import numpy as np

from ..errors import InputError, warn
from .elements import identify
from .text import clean, is_number, number, read_text
from .units import BOHR_IN_ANGSTROM, Array

MAX_ATOMS = 500
MAX_COORDINATE = 1e5  # bohr; further out, rounding spoils tight functions
MIN_DISTANCE = 0.02  # bohr

Atoms = list[tuple[str, tuple[float, float, float]]]


def _atom(line: str, where: str) -> tuple[str, tuple[float, float, float]]:
    words = line.split()
    if len(words) < 4 or any(word.endswith(",") for word in words[:3]):
        words = line.replace(",", " ").split() if re.match(r"\s*\w+\s*,", line) else words
    try:
        if len(words) < 4:
            raise InputError(f"expected an element and three coordinates, found '{line.strip()[:60]}'")
        z, _ = identify(words[0])
        if len(words) == 5 and all(map(is_number, words[1:])) and re.fullmatch(rf"{z}(\.0?)?", words[1]):
            raise InputError(
                f"'{words[1]}' could be the nuclear charge or the x coordinate; keep only the element and x, y, z"
            )
        x, y, z = (number(word) for word in words[1:4])
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return words[0], (x, y, z)


def parse_atoms(text: str, source: str = "atoms") -> Atoms:
    """One `element x y z` per line or between semicolons. `#` starts a comment; further columns are ignored."""
    text = clean(text)
    if re.match(r"\s*[0-9]+[ \t]*\n", text):
        return _only_frame(parse_xyz(text, source), source)
    atoms = [
        _atom(part, f"{source}, line {n}")
        for n, line in enumerate(text.split("\n"), 1)
        for part in line.split("#")[0].split(";")
        if part.strip()
    ]
    if not atoms:
        raise InputError(f"{source}: there are no atoms")
    return atoms


def parse_xyz(text: str, source: str) -> list[Atoms]:
    """All frames of an XYZ text. Blank lines, a missing title and a missing header are tolerated."""
    lines = [(n, line.split("#")[0].strip()) for n, line in enumerate(clean(text).split("\n"), 1)]
    filled = [(n, line) for n, line in lines if line]
    if not filled:
        raise InputError(f"{source}: there are no atoms")
    if not _is_count(filled[0][1]):
        return [[_atom(line, f"{source}, line {n}") for n, line in filled]]
    frames: list[Atoms] = []
    at = 0
    while at < len(filled):
        start, header = filled[at]
        if not _is_count(header):
            raise InputError(f"{source}, line {start}: more atoms follow than the count of {len(frames[-1])} says")
        count = int(header)
        if not 0 < count <= MAX_ATOMS:
            raise InputError(f"{source}, line {start}: {count} atoms; the limit is 1 to {MAX_ATOMS}")
        at += 1
        ahead = [line for _, line in filled[at : at + count + 1]]
        if ahead and filled[at][0] == start + 1:
            untitled = _is_atom(ahead[0]) and (len(ahead) <= count or _is_count(ahead[count]))
            at += not untitled
        elif ahead and not _is_atom(ahead[0]) and len(ahead) > count and _is_atom(ahead[count]):
            at += 1
        body = filled[at : at + count]
        frames.append([_atom(line, f"{source}, line {n}") for n, line in body])
        if len(body) < count:
            raise InputError(f"{source}, line {start}: the count says {count} atoms, but {len(body)} follow")
        at += count
    return frames


def _is_count(line: str) -> bool:
    return re.fullmatch(r"[0-9]{1,9}", line) is not None


def _is_atom(line: str) -> bool:
    try:
        _atom(line, "")
    except InputError:
        return False
    return True


def _only_frame(frames: list[Atoms], source: str) -> Atoms:
    if len(frames) > 1:
        raise InputError(f"{source} holds {len(frames)} geometries; give one, or run them as a scan")
    return frames[0]


def read_frames(path: str | os.PathLike[str]) -> list[Atoms]:
    """Every frame of an XYZ file, as lists of (label, (x, y, z)) in the file's unit."""
    return parse_xyz(read_text(path), str(path))


def read_xyz(path: str | os.PathLike[str]) -> Atoms:
    return _only_frame(read_frames(path), str(path))


def distances(coordinates: Array) -> Array:
    """Distances between atoms, with infinity on the diagonal."""
    r = np.linalg.norm(coordinates[:, None] - coordinates, axis=2)
    np.fill_diagonal(r, np.inf)
    return r


def check_coordinates(symbols: tuple[str, ...], coordinates: Array) -> None:
    if coordinates.shape != (len(symbols), 3):
        raise InputError(f"expected coordinates of shape ({len(symbols)}, 3), got {coordinates.shape}")
    if not np.isfinite(coordinates).all():
        raise InputError("a coordinate is NaN or infinite")
    if abs(coordinates).max() > MAX_COORDINATE:
        raise InputError(f"a coordinate is beyond the limit of {MAX_COORDINATE:g} bohr from the origin")
    r = distances(coordinates)
    if r.min() < MIN_DISTANCE:
        a, b = sorted(np.unravel_index(r.argmin(), r.shape))
        raise InputError(f"atoms {a + 1} ({symbols[a]}) and {b + 1} ({symbols[b]}) coincide ({r.min():.1e} bohr apart)")


# Single-bond radii in angstrom, rounded, for H to Ar; 1.25 serves for heavier atoms.
_RADII = (0.33, 0.3, 1.28, 0.96, 0.84, 0.73, 0.69, 0.65, 0.6, 0.58, 1.6, 1.4, 1.21, 1.11, 1.07, 1.05, 1.0, 1.0)


def covalent_radii(numbers: Array) -> Array:
    """Approximate single-bond radii in bohr."""
    return np.array([_RADII[z - 1] if z <= len(_RADII) else 1.25 for z in numbers]) / BOHR_IN_ANGSTROM


def warn_if_bohr(numbers: Array, coordinates: Array) -> None:
    """Warn when no atom has a bond, yet each would have a normal one had the numbers been bohr.

    Diatomics and hydrogen clusters are left alone: stretched bonds are what they are usually computed for.
    """
    if len(numbers) > 2 and numbers.max() > 1:
        radii = covalent_radii(numbers)
        nearest = (distances(coordinates) / (radii[:, None] + radii)).min(axis=1)
        if nearest.min() > 1.55 and nearest.max() < 2.3:
            warn("every bond is about 1.9 times its usual length: if the coordinates are in bohr, set unit = 'bohr'")


def bonds(numbers: Array, coordinates: Array) -> Array:
    """[atom, atom]: whether two atoms are near enough to be bonded."""
    radii = covalent_radii(numbers)
    return distances(coordinates) < 1.3 * (radii[:, None] + radii)
