"""The entry points under `jit` and `vmap`, where every solver is part of one program."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxput
from jaxput import Status
from jaxput._numerics.backend import tracing_for
from tests.reference import arguments, table

SMALL = jaxput.Collocation(nodes=12, points=8, premium_points=48)


def signed(rows):
    return arguments(rows) | {"kind": np.where(rows.kind == "call", 1, -1)}


def test_one_jitted_batch_holds_every_kind_of_option():
    rows = pd.concat([table("wide"), table("edge_cases"), table("two_boundaries")[:8]])

    prices = jax.jit(lambda options: jaxput.price(**options))(signed(rows))

    np.testing.assert_allclose(prices, rows.price, atol=2e-4)


def test_vmap_of_grad_with_a_traced_kind():
    rows = table("market")
    options = signed(rows)
    options["kind"][0] = 0

    def price(spot, rest):
        return jaxput.price(spot, **rest, method=SMALL)

    prices, deltas = jax.jit(jax.vmap(jax.value_and_grad(price)))(options.pop("spot"), options)

    assert np.isnan(prices[0]) and deltas[0] == 0
    np.testing.assert_allclose(prices[1:], rows.price[1:], atol=1e-3)
    np.testing.assert_allclose(deltas[1:], rows.delta[1:], atol=1e-4)


def test_nested_vmap_over_a_ladder():
    rows = table("grid").query("expiry == 1 and rate == 0.04 and dividend_yield == 0")
    expected = rows.pivot(index="spot", columns="vol", values="price")

    def price(spot, vol):
        return jaxput.price(spot, 100, 1, 0.04, vol, method=SMALL)

    ladder = jax.vmap(jax.vmap(price, (None, 0)), (0, None))

    np.testing.assert_allclose(
        ladder(expected.index.values, expected.columns.values), expected, atol=1e-4
    )


def test_implied_vol_under_jit_reports_by_status():
    invert = jax.jit(
        lambda quote: jaxput.solve_implied_vol(quote, 100, 100, 1, 0.05, 0.05, method=SMALL)
    )

    found = invert(jnp.array([9.569445298914, 101.0]))

    assert found.status.tolist() == [Status.OK, Status.ABOVE_UPPER_BOUND]
    assert found.vol[0] == pytest.approx(0.25, abs=1e-6)


def test_constant_call_inside_jit():
    scaled = jax.jit(lambda size: size * jaxput.price(100, 100, 1, 0.05, 0.25, 0.05))

    assert scaled(2.0) == pytest.approx(2 * 9.569445298914, abs=1e-5)


def test_reverse_mode_memory_is_a_multiple_of_the_inputs():
    inputs = [jax.ShapeDtypeStruct((100_000,), jnp.float64)] * 6

    gradient = jax.jit(jax.grad(lambda x: jaxput.price(*x, method=SMALL).sum()))

    scratch = gradient.lower(inputs).compile().memory_analysis().temp_size_in_bytes
    assert scratch < 6 * (6 * 8 * 100_000)


DIVIDENDS = dict(dividends=jaxput.CashDividends([0.25, 0.75], [1.0, 1.0]))


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
def test_lowers_for_cuda_with_no_callback(dtype):
    def everything(inputs):
        return (
            jaxput.price(*inputs),
            jaxput.greeks(*inputs),
            jaxput.implied_vol(*inputs),
            jaxput.price(*inputs, **DIVIDENDS),
        )

    with tracing_for("gpu"):
        lowered = jax.export.export(jax.jit(everything), platforms=["cuda"])(
            [jax.ShapeDtypeStruct((100_000,), dtype)] * 6
        )

    assert lowered.platforms == ("cuda",)
    assert lowered.out_avals[0].dtype == dtype
    assert not re.search(r"custom_call @\w*callback", lowered.mlir_module())
    assert "x16384x" in lowered.mlir_module()
