"""The sizes against which costs and limits are judged. All data here is invented."""

import numpy as np
import pytest

from tests.traffic.towns import trips, two_roads
from transeq.api import prepare
from transeq.models.traffic.build.magnitudes import FAR_COST, Magnitudes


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
