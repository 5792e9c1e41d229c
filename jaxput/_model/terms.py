"""What a whole batch of options shares: dividends, curves, a vol model and an exercise style."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxput._model.curves import RateCurve, TermStructure, VolCurve
from jaxput._model.dividends import Dividends
from jaxput._model.local_vol import LocalVol, expose_traced_values
from jaxput._model.schedule import Numbers, vector


class Bermudan(eqx.Module):
    """Exercise at `times` (years from now) and at expiry, and at no other time.

    Times before today or after an option's expiry are ignored; time 0 allows exercise now. On an
    ex-date, exercise is at the spot after the dividend.
    """

    times: Array

    def __init__(self, times: Numbers):
        when = vector("Bermudan times", times)
        self.times = jnp.asarray(when[when.argsort()])

    def valid(self) -> Array:
        return jnp.all(jnp.isfinite(self.times))


Exercise: TypeAlias = Literal["american", "european"] | Bermudan
VolModel: TypeAlias = VolCurve | Callable[[Array, Array], Array]


def is_model(value: object) -> bool:
    """Whether a `rate`, `dividend_yield` or `vol` argument belongs in `Terms`, not in an array."""
    return isinstance(value, TermStructure) or callable(value)


class Terms(eqx.Module):
    """The inputs that are objects. Where one is given, an option's own number shifts it.

    `exercise` may be a string and a local vol may hold functions, so pass this through
    Equinox's filtered transformations.
    """

    dividends: Dividends | None = None
    rate: RateCurve | None = None
    dividend_yield: RateCurve | None = None
    vol: VolModel | None = eqx.field(default=None, converter=expose_traced_values)
    exercise: Exercise = "american"

    def __check_init__(self) -> None:
        if not isinstance(self.dividends, Dividends | None):
            raise TypeError(
                "dividends must be jaxput.CashDividends(times, amounts) or "
                f"jaxput.ProportionalDividends(times, fractions), not {_name(self.dividends)}"
            )
        for name in ("rate", "dividend_yield"):
            curve = getattr(self, name)
            if not isinstance(curve, RateCurve | None):
                raise TypeError(f"{name} must be numbers or a RateCurve, not {_name(curve)}")
        if not (isinstance(self.vol, VolCurve | None) or callable(self.vol)):
            raise TypeError(f"vol must be numbers, a VolCurve or a LocalVol, not {_name(self.vol)}")
        named = isinstance(self.exercise, str) and self.exercise in ("american", "european")
        if not (named or isinstance(self.exercise, Bermudan)):
            raise ValueError(
                'exercise must be "american", "european" or jaxput.Bermudan(times), '
                f"not {self.exercise!r}"
            )

    @property
    def american(self) -> bool:
        return isinstance(self.exercise, str) and self.exercise == "american"

    def valid(self) -> Array:
        """One flag for the batch. Constructors raise on concrete values; this sees traced ones."""
        parts = (self.dividends, self.rate, self.dividend_yield, self.vol, self.exercise)
        checked = Dividends | TermStructure | LocalVol | Bermudan
        return jnp.all(jnp.array([part.valid() for part in parts if isinstance(part, checked)]))


def _name(value: object) -> str:
    return f"a {type(value).__name__}"
