"""Showing the library's log as progress on standard error."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 1.0  # seconds before anything is shown on a terminal
_INTERVAL = 10.0  # seconds between lines in a file or a pipe


class _Progress(logging.Handler):
    """One status line, or a bar, on a terminal; elsewhere a line now and then."""

    def __init__(self) -> None:
        super().__init__()
        self.last, self.compiling = time.monotonic(), False
        self.bar: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        message, now = record.getMessage(), time.monotonic()
        counts, compiling = getattr(record, "progress", None), hasattr(record, "compiling")
        if record.levelno >= logging.WARNING or (compiling and not self.compiling):
            self.compiling |= compiling
            notice = "compiling kernels for this machine; this happens once and takes under a minute"
            print(f"nacme: {notice if compiling else message}", file=sys.stderr, flush=True)
        elif not sys.stderr.isatty():
            if now > self.last + _INTERVAL:
                self.last = now
                print(f"nacme: {message}", file=sys.stderr, flush=True)
        elif self.bar is not None or counts or now > self.last + _PATIENCE:
            if self.bar is None:
                from tqdm import tqdm

                self.bar = tqdm(bar_format="{elapsed} {desc}", leave=False, dynamic_ncols=True)
            if counts:
                self.bar.n, self.bar.total = counts
                self.bar.bar_format = "{n_fmt}/{total_fmt} |{bar:20}| {elapsed}<{remaining} {desc}"
            self.bar.set_description_str(message)


@contextmanager
def progress(verbose: bool, quiet: bool) -> Iterator[None]:
    logger = logging.getLogger(__name__.partition(".")[0])
    handler, level = logging.StreamHandler() if verbose else _Progress(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        if isinstance(handler, _Progress) and handler.bar is not None:
            handler.bar.close()
