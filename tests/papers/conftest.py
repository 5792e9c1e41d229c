import pytest

from reproduction import truth
from tests.quick_compile import quick_jit


@pytest.fixture(autouse=True)
def _compile_solvers_quickly(monkeypatch):
    monkeypatch.setattr(truth, "_jit", quick_jit)
