"""GradedCollocation against Ma, Xiang and Jiang, and against Table 1 of Song, Zhang and Tian."""

import numpy as np
import pytest

from jaxput import GradedCollocation
from jaxput._model.contract import Put
from reproduction import ma, song, truth


def boundary_error(method, case):
    entry = song.entry("Table 1", case)
    return abs(entry.strike * truth.solved(method, entry.put).boundary() - entry.true)


@pytest.mark.parametrize(("table", "checked"), [("Table 1", 5), ("Table 2", 6)])
def test_reproduces_the_long_horizon_tables_of_ma(table, checked):
    results = [(entry, ours) for entry, ours in ma.long_horizon_table(table) if entry.tolerance]

    assert len(results) == checked
    for entry, ours in results:
        assert ours == pytest.approx(entry.printed, abs=entry.tolerance), entry.item


@pytest.mark.parametrize("case", song.BOUNDARY_ERRORS)
def test_beats_table_1_of_song(case):
    errors = song.boundary_errors(GradedCollocation.paper(), case)

    assert max(errors) < song.BOUNDARY_ERRORS[case][0]


@pytest.mark.parametrize(
    ("settings", "order"),
    [
        (dict(degree=2), 3),
        (dict(degree=3), 4),
        (dict(degree=3, points=4, substitute_root=False), 1),
    ],
    ids=str,
)
def test_order_of_convergence(settings, order):
    coarse, fine = (
        boundary_error(GradedCollocation(cells, **settings, max_defect=1e-3), "II")
        for cells in (10, 20)
    )

    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


def test_four_cells_of_high_degree_beat_ten_cubic_ones():
    high = boundary_error(GradedCollocation(4, degree=8, points=10), "II")

    assert high < boundary_error(GradedCollocation(), "II") / 4


@pytest.mark.parametrize("case", song.BOUNDARY_ERRORS)
def test_newton_finds_the_root_of_the_diagonal_step_in_a_fifth_of_the_iterations(case):
    put = song.entry("Table 1", case).put

    newton = truth.solved(GradedCollocation(), put)
    diagonal = truth.solved(GradedCollocation(iteration="diagonal"), put)

    np.testing.assert_allclose(newton.log_values, diagonal.log_values, rtol=0, atol=1e-6)
    assert 5 * newton.iterations.sum() < diagonal.iterations.sum()


@pytest.mark.parametrize(
    "market",
    [
        dict(expiry=2.0, rate=0.08, vol=0.03, dividend_yield=0.28),
        dict(expiry=2.0, rate=1e-6, vol=0.3, dividend_yield=0.1),
        dict(expiry=1.0, rate=0.0, vol=0.2, dividend_yield=-0.01),
        dict(expiry=1.0, rate=0.05, vol=0.2, dividend_yield=0.0501),
        dict(expiry=2e-6, rate=0.05, vol=0.2, dividend_yield=0.0),
    ],
    ids=["steep downward drift", "tiny rate", "zero rate", "yield just above rate", "one minute"],
)
def test_starts_well_in_every_regime(market):
    entry = song.entry("Table 1", "I")._replace(strike=1.0, **market)

    found = truth.solved(GradedCollocation(), Put(**market)).boundary()

    # Two elements reuse the batch program that other tests compile.
    assert found == pytest.approx(truth.boundaries(entry, [entry.expiry] * 2)[0], rel=2e-5)


def test_reports_a_boundary_layer_that_it_cannot_resolve():
    with pytest.raises(ArithmeticError):
        truth.solved(GradedCollocation(), Put(expiry=30, rate=0.2, vol=0.02, dividend_yield=-0.05))
