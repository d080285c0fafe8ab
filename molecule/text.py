"""The one place that turns a user's file into clean text, and a word into a number."""

import codecs
import math
import os
import re
import unicodedata
from pathlib import Path

from ..errors import InputError

MAX_FILE_BYTES = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {
    **dict.fromkeys([0xA0, 0x1680, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000, 0x0B, 0x0C], " "),
    **dict.fromkeys([0x2010, 0x2011, 0x2012, 0x2013, 0x2212], "-"),
    **dict.fromkeys([0xFEFF, 0x200B, 0x200C, 0x200D, 0x200E, 0x200F, 0x2060, 0xAD, 0x1A], ""),
}
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")


def decode(raw: bytes) -> str:
    """Text of a file in UTF-8, UTF-16 or UTF-32, or else in a Windows code page.

    Code pages agree on every number, symbol and key, so Windows-1252 stands for them all.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[0:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(f"the file starts as {encoding} text but is damaged at byte {error.start}") from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise InputError("this is not a text file")
    return text.rstrip("\0")


def clean(text: str) -> str:
    """Plain spaces, minus signs and line ends in place of their typographic look-alikes."""
    return unicodedata.normalize("NFC", re.sub(r"\r*\n|\r", "\n", text).translate(_LOOKALIKES))


def read_text(path: str | os.PathLike[str]) -> str:
    """A file's text with plain line ends; parsers `clean` it where look-alikes would matter."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MB for an input file")
    try:
        return re.sub(r"\r*\n|\r", "\n", decode(raw))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def number(word: str) -> float:
    """A finite number, with an E or a Fortran D exponent."""
    if is_number(word):
        value = float(word.lower().replace("d", "e"))
        if math.isfinite(value):
            return value
    elif word.lower().lstrip("+-") not in ("nan", "inf", "infinity"):
        hint = " (use a decimal point, not a comma)" if is_number(word.replace(",", ".")) else ""
        raise InputError(f"'{word[:40]}' is not a number{hint}")
    raise InputError(f"'{word[:40]}' is not a finite number (NaN and infinity are refused)")
