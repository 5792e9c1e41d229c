import math

import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

from jaxput import FiniteElement
from reproduction.kang import call_algorithm
from reproduction.printed import entries
from reproduction.solving import computed, perpetual
from tests.papers.free_boundary import as_puts, assert_as_printed, converges, live_puts, order
from tests.quick_compile import quick_jit


def test_table_5_1():
    rows = entries("kang", "Table 5.1 Algorithm")

    assert_as_printed(computed(rows, call_algorithm(200), quick_jit))


@pytest.mark.parametrize("size", [400, 800, 1600])
def test_table_5_2_to_the_last_digit(size):
    rows = entries("kang", f"Table 5.2 Algorithm 4.2 Smax=25 M=N={size}")

    ((entry, boundary),) = computed(rows, call_algorithm(size), quick_jit)

    assert boundary == pytest.approx(entry.printed, abs=5e-5)


def test_table_5_4():
    rows = entries("kang", "Table 5.4 Algorithm")

    assert_as_printed(computed(rows, FiniteElement.paper(12000, 12000)))


def test_the_perpetual_call_boundary():
    assert_as_printed([perpetual(*entries("kang", "Section 5"))])


def test_the_default_is_of_second_order_at_least():
    assert order(FiniteElement(60, 16), FiniteElement(240, 64)) > 2


def test_the_printed_scheme_is_of_first_order_at_least():
    assert order(FiniteElement.paper(150, 150, far_spot=50), FiniteElement.paper(far_spot=50)) > 1


def test_a_boundary_snapped_to_nodes_still_gives_the_right_vega():
    rows, method = live_puts(), FiniteElement.paper(300, 200, far_spot=50)

    def vega(put, spot):
        def price(vol):
            return method.solve(put._replace(vol=vol)).value(spot)

        return jax.jvp(price, (put.vol,), (jnp.ones_like(put.vol),))[1]

    assert_allclose(100 * quick_jit(jax.vmap(vega))(*as_puts(rows)), rows.vega, rtol=0, atol=0.2)


def test_the_implicit_start_allows_an_odd_step_count():
    rows = entries("kang", "Table 5.4 Algorithm")[:5]

    results = computed(rows, FiniteElement.paper(600, 101, start="implicit"), quick_jit)

    assert_allclose([ours for _, ours in results], [row.true for row in rows], rtol=0, atol=2e-3)


@pytest.mark.parametrize(
    ("method", "inside", "outside"),
    [
        (call_algorithm(200), (1, 0.05, 0.2, 0.1), (1, 0.01, 0.2, 0.1)),
        (FiniteElement.paper(300, 100), (1, 0.05, 0.35, 0), (2, 0.05, 1, 0)),
        (FiniteElement.paper(300, 100), (1, 0.05, 0.35, 0), (44, 0.13, 0.25, -0.02)),
        (FiniteElement.paper(300, 100), (1, 0.05, 0.35, 0), (1e-4, 0.05, 0.2, 0)),
    ],
    ids=["boundary beyond the mesh", "price beyond the mesh", "overshoot", "unresolved kink"],
)
def test_the_printed_mesh_reports_a_market_that_it_cannot_hold(method, inside, outside):
    assert converges(method, inside, outside) == [True, False]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: FiniteElement.paper(600, 101), "even number, or start='implicit'"),
        (lambda: FiniteElement.paper(200), "strike must fall on a node"),
        (lambda: FiniteElement.paper(far_spot=5), "far_spot must exceed strike"),
        (lambda: FiniteElement.paper(far_spot=math.nan), "far_spot must exceed strike"),
        (lambda: FiniteElement(far_spot=40), "need algorithm"),
        (lambda: FiniteElement(algorithm="straddle"), "algorithm must be"),
        (lambda: FiniteElement(cells=3), "cells must be at least"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
