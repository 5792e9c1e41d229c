"""ProductIntegration against Yazdani, Hadizadeh and Fakoor."""

import numpy as np
import pytest

from jaxput import ProductIntegration
from jaxput._model.contract import Put
from reproduction import song, truth, yazdani
from reproduction.printed import entries


def measured_order(entry, coarse, fine):
    errors = [abs(yazdani.boundary(entry, method) - entry.true) for method in (coarse, fine)]
    return np.log2(errors[0] / errors[1])


def test_collocates_at_the_radau_points():
    assert ProductIntegration(points=2).fractions() == pytest.approx([1 / 3, 1])
    expected = [(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1]
    assert ProductIntegration(points=3).fractions() == pytest.approx(expected)


def test_reproduces_table_1():
    results = [(entry, ours) for entry, ours in yazdani.table_1() if ours is not None]

    assert len(results) == 16
    for entry, ours in results:
        assert ours == pytest.approx(entry.printed, abs=entry.tolerance), entry.item


def test_errors_are_below_those_of_table_2():
    for entry in entries("yazdani", "Table 2"):
        ours = yazdani.boundary(entry, ProductIntegration.paper(8))

        assert abs(ours - entry.true) < yazdani.BOUNDARY_ERRORS[entry.expiry][0], entry.item


def test_beats_every_error_of_table_3_on_eight_cells():
    # The reproduction command runs the printed meshes, each of which is another compilation.
    entry, ours = yazdani.price(8)

    assert abs(ours - entry.true) < min(yazdani.PRICE_ERRORS.values())


def test_solves_example_3_on_which_fixed_point_iteration_diverges():
    for entry in entries("yazdani", "Example 3"):
        assert yazdani.boundary(entry, ProductIntegration()) == pytest.approx(entry.true, abs=1e-4)


def test_a_uniform_mesh_gives_order_one_and_a_half():
    entry = entries("yazdani", "Table 1 baseline")[0]

    order = measured_order(entry, ProductIntegration.paper(16), ProductIntegration.paper(32))

    assert order == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize("case", song.BOUNDARY_ERRORS)
def test_a_graded_mesh_gives_order_three_with_a_yield(case):
    order = measured_order(song.entry("Table 1", case), ProductIntegration(8), ProductIntegration())

    assert order > 2.8


@pytest.mark.parametrize(
    "put",
    [Put(2.5, 0.19, 0.02, 0.0), Put(26.0, 0.29, 1.2, 0.0), Put(43.0, 0.23, 0.08, 0.29)],
    ids=["upward drift", "long and volatile", "wrong boundary, right prices"],
)
def test_reports_a_kernel_that_its_cells_cannot_resolve(put):
    with pytest.raises(ArithmeticError):
        truth.solved(ProductIntegration(), put)
