"""Warnings, and a line of progress, on standard error. A record's `done` moves its bar."""

import logging
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_CLEAR_LINE = "\r\x1b[K"
_BAR = 20


def printable(text: str) -> str:
    """Escape the control characters that a user's file may have put in a message."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


class _Console(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._began, self._live = time.monotonic(), sys.stderr.isatty()
        self._done = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        message = printable(record.getMessage())
        if record.levelno >= logging.CRITICAL:
            self.show(f"twoslab: error: {message}\n")
        elif record.levelno >= logging.WARNING:
            self.show(f"warning: {message}\n")
        elif self._live:
            self._done = max(self._done, getattr(record, "done", 0.0))
            filled = round(_BAR * self._done)
            bar = f"[{'#' * filled:.<{_BAR}}] " if filled else ""
            line = f"{bar}[{time.monotonic() - self._began:4.0f} s] {message}"
            self.show(line[: shutil.get_terminal_size().columns - 1])

    def show(self, text: str) -> None:
        print(_CLEAR_LINE * self._live + text, end="", file=sys.stderr, flush=True)


@contextmanager
def reporting(speaks: bool) -> Iterator[None]:
    """Show the package's log on one rank, and on the others only why they end the job."""
    logger, console = logging.getLogger("twoslab_fem"), _Console()
    level = logger.level
    logger.setLevel(logging.INFO if speaks else logging.CRITICAL)
    logger.addHandler(console)
    try:
        yield
    finally:
        console.show("")
        logger.removeHandler(console)
        logger.setLevel(level)
