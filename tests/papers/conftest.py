import functools

import pytest

from reproduction import truth
from tests.papers.quick_compile import quick_jit


@functools.cache
def _quick_solver(method):
    return quick_jit(method.solve)


@pytest.fixture(autouse=True)
def _compile_solvers_quickly(monkeypatch):
    monkeypatch.setattr(truth, "_solver", _quick_solver)
