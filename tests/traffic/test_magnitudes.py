"""The sizes against which costs and limits are judged. All data here is invented."""

import numpy as np
import pytest

from tests.traffic.towns import trips, two_roads
from transeq.api import prepare
from transeq.models.traffic.build import chunks
from transeq.models.traffic.build.magnitudes import FAR_COST, Magnitudes, Octaves, in_lowest_tier


@pytest.mark.parametrize(
    ("costs", "part", "middles"),
    [
        ([3, 1e9, 1e9, 1e9, 2], [0, 0, 0, 0, 0], [3, np.inf, np.inf]),
        ([4, -1, 0, 3, 2], [0, 0, 0, 0, 0], [2, np.inf, np.inf]),
        ([5, 0, 5, 7, 9, 0], [0, 1, 2, 2, 2, 0], [5, np.inf, 7]),
        ([0, 0], [0, 2], [np.inf] * 3),
    ],
)
def test_the_middle_cost_is_the_lower_median_of_a_parts_distinct_sizes(costs, part, middles):
    magnitudes = Magnitudes(np.array(part), np.arange(3), np.ones(3), np.ones(3))
    assert list(magnitudes.far_above_middle(np.array(costs, float))) == [FAR_COST * middles[each] for each in part]


def test_chosen_inequalities_have_sizes_of_their_own():
    constraints = [{"name": "most", "links": ["A"], "max": 5}, {"name": "least", "links": ["B"], "min": 2}]
    data = {"links": two_roads(), "demand": trips((1, 2, 100))}
    model = prepare({"model": "traffic", "data": data, "constraints": constraints}).model
    inequalities = model.problem.inequalities
    flows = np.array([1.0, 70.0])
    assert list(inequalities.own_sizes(flows)) == [5, 70]
    assert list(inequalities[np.array([1])].own_sizes(flows)) == [70]


@pytest.mark.parametrize("unusual", [[], [0.0, -3.0], [5e-324, 1e-310, 1e300]])
def test_each_amount_is_summed_in_its_part_and_octave(monkeypatch, unusual):
    monkeypatch.setattr(chunks, "CHUNK", 7)
    sizes = np.append(np.random.default_rng(0).lognormal(0, 5, 50), [1.0, 0.5, *unusual])
    part = (np.arange(len(sizes)) % 3).astype(np.int8)
    octaves = Octaves(sizes, part, 3)
    starts = octaves.starts[octaves.octave]
    assert np.where(sizes > 0, (starts <= sizes) & (sizes < 2 * starts), octaves.octave == 0).all()
    counts = [[np.sum((part == each) & (sizes < 2 * start)) for start in octaves.starts] for each in range(3)]
    assert octaves.up_to(np.ones(len(sizes))).tolist() == counts


def test_each_part_has_its_own_lowest_tier():
    sizes = np.array([1.0, 2.0, 1e9, 1e9, 3e9, 0.0])
    assert list(in_lowest_tier(sizes, np.array([0, 0, 0, 1, 1, 1]), 2)) == [True, True, False, True, True, True]
    assert list(in_lowest_tier(sizes, np.broadcast_to(0, 6), 1)) == [True, True, False, False, False, True]
