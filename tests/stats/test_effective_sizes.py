"""What sampling weights make a rate worth, and the rates at a null's boundary, from the rows."""

import numpy as np
import pytest
from scipy import optimize, special

from fairot_spark.config.hypothesis import Hypothesis
from fairot_spark.stats.rates import Rates, boundary_rates, weights_follow_decisions


def sums(*cells):
    """From each cell's weights of misses and of hits."""
    return [
        np.array([[np.sum(np.power(w, k, dtype=float)) for w in cell] for cell in cells]) for k in (1, 0, 2)
    ]


def sizes(*cells):
    mass, *sampled = sums(*cells)
    return Rates.of(mass, tuple(sampled)).size


def rows_of(cell):
    return np.concatenate(cell), np.repeat([0, 1], list(map(len, cell)))


def linearized(cell):
    weight, hit = rows_of(cell)
    rate = np.average(hit, weights=weight)
    return rate * (1 - rate) * weight.sum() ** 2 / ((weight * (hit - rate)) ** 2).sum()


def kish(weight):
    return np.sum(weight) ** 2 / np.sum(np.square(weight))


def test_a_size_is_the_linearized_one_but_at_most_kishs():
    heavy_hits, heavy_misses = ([1] * 30, [1, 1, 4]), ([1] * 28 + [4, 4], [1, 1, 1])
    assert linearized(heavy_hits) < kish(rows_of(heavy_hits)[0])
    assert linearized(heavy_misses) > kish(rows_of(heavy_misses)[0])
    assert sizes(heavy_hits, heavy_misses, ([1, 2, 3], [])) == pytest.approx(
        [linearized(heavy_hits), kish(rows_of(heavy_misses)[0]), kish([1, 2, 3])]
    )


@pytest.mark.parametrize("hits", [18, 19, 20, 21, 22])
def test_weights_follow_decisions_past_four_standard_deviations(hits):
    for misses in range(1, 12):
        weight, hit = rows_of(cell := ([1] * 10 * misses, [1, 9] * hits))
        spread = hit.std() * np.sqrt(((weight / weight.sum() - 1 / len(hit)) ** 2).sum())
        z = abs(np.average(hit, weights=weight) - hit.mean()) / spread
        assert weights_follow_decisions(*sums(cell))[0] == (z > 4)


def test_downsampled_misses_cost_only_what_the_design_does():
    """A cell with no miss takes their weight from the others, and one with no hit that of the hits."""
    large, small = ([10] * 200, [2] * 300), ([10] * 3, [2] * 2)
    found = sizes(large, small, ([], [2] * 6), ([10] * 4, []))
    assert found == pytest.approx([linearized(large), linearized(small), 12 / 10, 40 / 2])


def test_within_downsampled_outcomes_the_spread_of_weights_still_counts():
    misses, hits = [20, 30] * 100, [0.4, 3.6] * 300
    spread = np.average([200 / kish(misses), 600 / kish(hits)], weights=[200, 600])
    capped = linearized(([25] * 200, [2] * 600)) / spread
    assert linearized((misses, hits)) > sizes((misses, hits))[0] == pytest.approx(capped)


@pytest.mark.parametrize("hits", [[50, 30, 68], [50, 30, 52], [50, 75, 48]])
def test_every_group_is_pushed_to_the_nearer_edge_of_a_tolerance(hits):
    hits = np.array(hits)

    def loss(top):
        fitted = np.clip(hits / 100, top - 0.05, top + 0.05)
        fitted[0] = top
        return -(special.xlogy(hits, fitted) + special.xlogy(100 - hits, 1 - fitted)).sum()

    top = optimize.minimize_scalar(loss, bounds=(0.1, 0.9), options={"xatol": 1e-10}).x
    rates = Rates.of(np.column_stack([100.0 - hits, hits]))
    hypothesis = Hypothesis("statistical_parity", ("g",), tolerance=0.05)
    fitted = boundary_rates(rates, np.zeros(3, int), np.zeros(3, bool), hypothesis)
    assert fitted == pytest.approx([top, *(top + 0.05 * np.sign(hits[1:] / 100 - top))], abs=1e-6)
