"""Checks of argument types and ranges that every folder shares."""

import math
import numbers
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from .units import Array


def integer(name: str, value: Any, minimum: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if minimum is not None and int(value) < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(min(value, 1e308))) < 1e300:
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g}, not {value}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    word = value.strip().lower() if isinstance(value, str) else None
    if word not in options:
        raise InputError(
            f"unknown {name} {value!r}; choose from {', '.join(options)}.{suggestion(str(value), options)}"
        )
    return word


def sequence(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list | tuple | range | np.ndarray):
        raise InputError(f"{name} must be a list, not {value!r}")
    return list(value)


def frozen(array: Any) -> Array:
    """The array, made read-only for use in a result."""
    array = np.asarray(array)
    array.setflags(write=False)
    return array
