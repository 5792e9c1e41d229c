"""What an option is worth at zero vol and at infinite vol, in closed form."""

import jax.numpy as jnp
from jax import Array

from jaxput._api.general.pricing import can_exercise_now
from jaxput._methods.finite_difference.periods import cut_into_periods
from jaxput._model.contract import Options
from jaxput._model.terms import Terms


def price_bounds(options: Options, terms: Terms) -> tuple[Array, Array, Array, Array]:
    """(lower, upper), and the present values of the stock and the strike delivered at expiry.

    At zero vol the holder picks the best moment on a known path. At infinite vol nearly every path
    falls to zero at once, so a put is a claim on the strike, and a call on the stock with no cash
    dividend taken out.
    """
    periods = cut_into_periods(options, terms)

    def before(logs: Array) -> Array:
        return jnp.cumsum(logs, axis=0) - logs

    # Present values, at the start of each period.
    to_end = periods.rate * periods.length, periods.dividend_yield * periods.length
    kept = jnp.log1p(-periods.fraction) - to_end[1]
    discount, share = jnp.exp(-before(to_end[0])), jnp.exp(before(kept))
    paid = periods.cash * discount * jnp.exp(-to_end[0] - kept) / share
    strike, stock = options.strike * discount, share * jnp.maximum(options.spot - before(paid), 0)

    moments = [periods.length]
    if terms.american:
        # The discounted payoff is stationary where interest on the strike equals the yield.
        ratio = periods.rate * strike / (periods.dividend_yield * stock)
        turn = jnp.log(ratio) / (periods.rate - periods.dividend_yield)
        moments += [jnp.zeros_like(turn), jnp.where(turn > 0, jnp.minimum(turn, periods.length), 0)]
    time = jnp.stack(moments)
    allowed = periods.live & (periods.choice | terms.american)
    strikes, decay = strike * jnp.exp(-periods.rate * time), jnp.exp(-periods.dividend_yield * time)

    def best(values: Array, now: Array) -> Array:
        later = jnp.max(jnp.where(allowed, values, 0), axis=(0, 1))
        return jnp.maximum(jnp.maximum(later, 0), jnp.where(can_exercise_now(terms), now, 0))

    put = options.sign < 0
    payoff = options.sign * (options.spot - options.strike)
    lower = best(options.sign * (stock * decay - strikes), payoff)
    upper = best(
        jnp.where(put, strikes, options.spot * share * decay),
        jnp.where(put, options.strike, options.spot),
    )
    # With no time left, or nothing uncertain to exchange, vol makes no difference.
    certain = (options.expiry == 0) | (options.spot == 0)
    return lower, jnp.where(certain, lower, upper), stock[-1] * decay[0, -1], strikes[0, -1]
