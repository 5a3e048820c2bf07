"""Seeded cases made hard. Each must end solved or proved infeasible, and `verify` must agree."""

import numpy as np
import pytest

from tests.traffic.oracle_cases import make_case
from tests.verify.folders import assert_verified, run_from_files


@pytest.mark.parametrize("seed", [1, 57, 60, 75, 88, 113])
def test_constant_times_on_many_links(seed, tmp_path):
    scenario = make_case(seed).scenario | {"solver": {}}
    links = scenario["data"]["links"]
    flat = np.random.default_rng(seed).random(len(links)) < (0.6 if seed % 2 else 1)
    links.loc[flat & (links["delay"] == "bpr"), "alpha"] = 0.0
    assert_verified(run_from_files(scenario, tmp_path))


@pytest.mark.parametrize("seed", [88, 124, *range(6)])
def test_limits_that_may_be_too_tight(seed, tmp_path):
    scenario = make_case(seed).scenario | {"solver": {}}
    links = scenario["data"]["links"]
    links[links.columns.intersection(["max_flow", "room"])] *= 0.8
    for limit in scenario["constraints"]:
        if isinstance(limit.get("max"), float):
            limit["max"] *= 0.85
    assert_verified(run_from_files(scenario, tmp_path, status=None))
