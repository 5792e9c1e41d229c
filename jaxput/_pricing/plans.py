"""Which solvers a `method` stands for, cheapest first."""

import functools
from typing import Any, Literal, NamedTuple, TypeAlias

from jaxput._methods.base import Method
from jaxput._methods.collocation.panels import Panels
from jaxput._methods.collocation.quick import QuickKernel
from jaxput._methods.collocation.solver import Collocation, CollocationKernel
from jaxput._methods.finite_difference.method import FiniteDifference
from jaxput._methods.kernel import Kernel, MethodKernel
from jaxput._model.terms import Given
from jaxput._pricing.closed import ClosedForm
from jaxput._pricing.constant import OneBoundary
from jaxput._pricing.curves import UnderCurves
from jaxput._pricing.grid import Grid
from jaxput._pricing.solver import Case, Solver

Accuracy: TypeAlias = Literal["fast", "standard", "precise"]
MethodChoice: TypeAlias = Accuracy | str | Method | FiniteDifference


class _Level(NamedTuple):
    """A named accuracy. Two boundaries count as demanding, to match the kernels beside them."""

    kernels: tuple[Kernel, ...]
    slight: float
    demanding: FiniteDifference
    dates_only: FiniteDifference
    general: FiniteDifference


# The limits are the loosest at which 50,000 random options all met the documented accuracy.
_FAST = QuickKernel(
    nodes=5, points=5, premium_points=11, sharp_points=23, max_last_step=0.05, max_roughness=0.55
)
_STANDARD = QuickKernel(
    nodes=10, points=8, premium_points=20, sharp_points=39, max_last_step=0.02, max_roughness=0.15
)
_THOROUGH = CollocationKernel(Collocation())
_PRECISE = CollocationKernel(Collocation(nodes=32, points=24, premium_points=192))
_FINEST = CollocationKernel(Collocation(nodes=48, points=36, premium_points=384))


def _level(kernels: tuple[Kernel, ...], slight: float, *grids: tuple[int, int]) -> _Level:
    return _Level(kernels, slight, *(FiniteDifference(*grid) for grid in grids))


_NAMED = {
    "fast": _level((_FAST, _THOROUGH), 1e-5, (97, 16), (33, 8), (49, 8)),
    "standard": _level((_STANDARD, _THOROUGH), 2e-6, (281, 40), (73, 20), (97, 22)),
    "precise": _level((_PRECISE,), 1e-8, (701, 120), (301, 70), (501, 80)),
}


class Plan(NamedTuple):
    """A call's `method`, and what is known of its options before any is looked at."""

    method: MethodChoice
    american: bool
    has_terms: bool = False
    curved: bool = False
    dynamic: bool = False
    local_vol: bool = False

    def solvers(self) -> tuple[Solver, ...]:
        """Each is given the options that it can model and that those before it left unsolved."""
        return _solvers(self, "usual")

    def finer(self) -> tuple[Solver, ...]:
        """Solvers with several times less error, against which `solve` measures."""
        return _solvers(self, "finer")

    def rough(self) -> tuple[Solver, ...]:
        """The cheapest solvers, which leave some options out. A search for a vol starts on them."""
        if not self.american and not self.has_terms:
            return self.solvers()
        return _solvers(self._replace(method="fast"), "rough")


@functools.lru_cache(maxsize=256)
def _solvers(plan: Plan, use: str) -> tuple[Solver, ...]:
    method: Any = plan.method
    if plan.dynamic:
        # Imported late, so that other calls do not wait for it.
        from jaxput._pricing.dynamics import dynamics_solvers

        return dynamics_solvers(method, finer=use == "finer")
    if use == "finer" and not isinstance(method, str):
        method = method.refined()
    if isinstance(method, FiniteDifference):
        return ClosedForm((Case.SETTLED,)), Grid(method, tuple(Case)[1:])
    if isinstance(method, Method):
        kernel: Any = CollocationKernel if isinstance(method, Collocation) else MethodKernel
        return ClosedForm(), *[OneBoundary(kernel(method))] * plan.american
    level = _NAMED[method]
    if use == "finer":
        kernels = (_FINEST if method == "precise" else _PRECISE,)
        finer = _NAMED["precise"].demanding, *(grid.refined() for grid in level[3:])
        level = _Level(kernels, level.slight / 100, *finer)
    demanding = Grid(level.demanding, (Case.TWO_BOUNDARIES, Case.DEMANDING))
    solvers: list[Solver] = [ClosedForm()]
    if plan.local_vol:
        # Every option is demanding, and a caller's `jit` would compile the idle solvers too.
        return *solvers, demanding
    if plan.american and not plan.curved:
        solvers += map(OneBoundary, level.kernels[:1] if use == "rough" else level.kernels)
    if plan.american and plan.curved and method != "precise" and use != "finer":
        solvers.append(UnderCurves(Panels()))
    if plan.has_terms:
        solvers.append(Grid(level.dates_only, (Case.DATES_ONLY,)))
        solvers.append(Grid(level.general, (Case.GENERAL, Case.CURVES_ONLY), level.slight))
    if plan.has_terms or (plan.american and use != "rough"):
        solvers.append(demanding)
    return tuple(solvers)


def check_method(method: Any, given: Given | None) -> None:
    """Raise unless `method` is a named accuracy, or a method object that can model the terms."""
    if isinstance(method, Method | FiniteDifference) and given and given.dynamics:
        raise ValueError(
            f"{type(method).__name__} cannot model Heston's variance or jumps. "
            'Use "fast", "standard" or "precise".'
        )
    if isinstance(method, Method) and given is not None:
        raise ValueError(
            f"{type(method).__name__} cannot model {' or '.join(given.features())}. Use "
            'jaxput.FiniteDifference(), or "fast", "standard" or "precise", which choose it.'
        )
    if (
        method in _NAMED
        if isinstance(method, str)
        else isinstance(method, Method | FiniteDifference)
    ):
        return
    hint = f"; write {method.__name__}() to build it" if isinstance(method, type) else ""
    raise (ValueError if isinstance(method, str) else TypeError)(
        'method must be "fast", "standard", "precise" or a method object such as '
        f"jaxput.Collocation(), not {method!r}{hint}"
    )
