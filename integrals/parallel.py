"""Threads and the memory budget.

Kernels release the GIL and run on one pool of Python threads. BLAS is held to a single thread while nacme computes,
and large products are split over the same pool, so the two never compete.
"""

import functools
import logging
import os
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ..molecule import checks
from ..molecule.units import Array
from .simd import aligned

log = logging.getLogger(__name__)
T = TypeVar("T")
R = TypeVar("R")
P = ParamSpec("P")
ALGORITHMS = ("auto", "stored", "direct")


@dataclass(frozen=True, slots=True)
class Settings:
    """How this process computes. None of it changes a result beyond rounding."""

    threads: int
    memory: float  # GB
    algorithm: str


def _default_threads() -> int:
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (value := os.environ.get(name, "")).isdecimal() and int(value):
            return int(value)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _default_memory() -> float:
    """Half of the machine's memory, or of its container's, and no more than 6 GB."""
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        installed = 8e9
    try:
        with open("/sys/fs/cgroup/memory.max") as limit:
            installed = min(installed, int(limit.read()))
    except (OSError, ValueError):
        pass
    return min(installed / 2e9, 6.0)


_settings = Settings(_default_threads(), _default_memory(), "auto")
_local = threading.local()


def configure(*, threads: int | None = None, memory: float | None = None, algorithm: str | None = None) -> Settings:
    """Change the given settings for this process, and return all of them.

    memory : the budget in GB. algorithm : "stored" or "direct" repulsion integrals, or "auto" to store what fits.
    """
    global _settings
    _settings = Settings(
        _settings.threads if threads is None else min(checks.integer("threads", threads, 1), 1024),
        _settings.memory if memory is None else checks.real("memory", memory, 1e-3, 1e6),
        _settings.algorithm if algorithm is None else checks.choice("algorithm", algorithm, ALGORITHMS),
    )
    return _settings


def settings() -> Settings:
    return _settings


@functools.lru_cache(maxsize=1)
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    """Keyed on the process, because threads do not survive a fork."""
    return ThreadPoolExecutor(workers, "nacme")


def run(work: Callable[[T], R], tasks: Iterable[T], label: str | None = None) -> list[R]:
    """[work(task) for task in tasks], with each thread taking the next task as it comes free.

    With a `label`, a run that lasts logs its progress.
    """
    items = list(tasks)
    results: list[Any] = [None] * len(items)
    queue = iter(range(len(items)))
    reported = time.monotonic()

    def drain(report: bool) -> None:
        nonlocal reported
        nested, _local.busy = getattr(_local, "busy", False), True
        try:
            for k in queue:
                results[k] = work(items[k])
                if report and time.monotonic() > reported + 2:
                    reported = time.monotonic()
                    log.info("%s: part %d of %d", label, k + 1, len(items))
        finally:
            _local.busy = nested
            for _ in queue:  # after an error or Ctrl-C, leave nothing for the other threads
                pass

    helpers = 0 if getattr(_local, "busy", False) else min(_settings.threads, len(items)) - 1
    futures = [_pool(os.getpid(), _settings.threads - 1).submit(drain, False) for _ in range(helpers)]
    try:
        drain(label is not None)
    finally:
        wait(futures)
    for future in futures:
        future.result()
    return results


def ranges(n: int, parts: int) -> list[slice]:
    """At most `parts` non-empty slices of nearly equal length that cover range(n)."""
    parts = max(1, min(parts, n))
    return [slice(n * k // parts, n * (k + 1) // parts) for k in range(parts)]


def matmul(a: Array, b: Array) -> Array:
    """a @ b for matrices, threaded over the longer outer dimension when that pays."""
    if a.size * b.shape[1] < 4e6:
        return a @ b
    out = np.empty((len(a), b.shape[1]))
    if len(a) >= b.shape[1]:
        run(lambda s: np.matmul(a[s], b, out=out[s]), ranges(len(a), _settings.threads))
    else:
        run(lambda s: np.matmul(a, b[:, s], out=out[:, s]), ranges(b.shape[1], _settings.threads))
    return out


def workspace(name: str, *shape: int) -> Array:
    """An aligned array with stale contents, which this thread gets again under the same name."""
    size = 1
    for n in shape:
        size *= n
    buffer = _local.__dict__.get(name)
    if buffer is None or len(buffer) < size:
        buffer = _local.__dict__[name] = aligned(size)
    return buffer[:size].reshape(shape)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas(function: Callable[P, R]) -> Callable[P, R]:
    """Hold BLAS to one thread for the length of a public call."""

    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        with _blas().limit(limits=1, user_api="blas"):
            return function(*args, **kwargs)

    return limited


class Latest(threading.local, Generic[T]):
    """The last thing of its kind that this thread made, so that calculations in other threads do not evict it."""

    value: T | None = None


class Total:
    """A sum that several threads add to."""

    def __init__(self) -> None:
        self.value: Any = 0.0
        self._lock = threading.Lock()

    def add(self, part: Array) -> None:
        with self._lock:
            self.value += part
