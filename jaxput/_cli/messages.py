"""What a command says on standard error. Standard output carries results only."""

import contextlib
import logging
import re
import sys
from collections.abc import Iterator

from jaxput._files.errors import LOGGER


def printable(text: str) -> str:
    """Text without the control characters through which a file could drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def complain(message: str) -> None:
    say(f"error: {message}")


class _Notes(logging.Handler):
    """Says each note once, however many passes over a file raise it."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.said:
            self.said.add(message)
            say(f"note: {message}")


@contextlib.contextmanager
def showing_notes() -> Iterator[None]:
    handler = _Notes()
    LOGGER.addHandler(handler)
    LOGGER.propagate = False
    try:
        yield
    finally:
        LOGGER.propagate = True
        LOGGER.removeHandler(handler)
