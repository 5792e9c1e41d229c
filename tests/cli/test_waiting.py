"""The note that a terminal gets while the command compiles."""

import logging
import sys

import pytest

from jaxput._cli import messages

NOTE = "note: compiling code"


@pytest.mark.parametrize(
    ("terminal", "changes", "notes"),
    [(True, [1, 1, -1], 1), (True, [1, -1], 0), (False, [1], 0)],
    ids=["still compiling", "done in time", "no terminal"],
)
def test_a_long_compilation_is_explained_once(terminal, changes, notes, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(messages, "PATIENCE_SECONDS", 1e6)

    with messages.showing_notes():
        for change in changes:
            logging.getLogger("jaxput.programs").info("", extra={"compiling": change})
        early = capsys.readouterr().err
        for handler in messages.LOGGER.handlers:
            if timer := getattr(handler, "timer", None):
                timer.function()
                timer.function()

    assert NOTE not in early
    assert capsys.readouterr().err.count(NOTE) == notes
