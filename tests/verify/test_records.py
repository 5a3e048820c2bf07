"""The verifier goes by codes and records, and refuses what it does not know."""

import json
import shutil
from typing import get_args

import numpy as np
import pandas as pd
import pytest

from tests.verify.folders import assert_verified, edit_summary, edit_table, failures, run_from_files
from tests.verify.test_traffic import two_roads
from transeq.models.traffic.spec import TrafficSpec
from transeq.verify import verify
from transeq.verify.shared.audit import Audit
from transeq.verify.shared.cells import Unusable
from transeq.verify.shared.summary import check_methods
from transeq.verify.traffic import curves


@pytest.mark.parametrize(
    ("summary", "passed"),
    [
        ({"method": "sweeps"}, True),
        ({"method": "none", "methods": []}, True),
        ({"method": "coordinate-descent", "methods": ["highs", "coordinate-descent"]}, True),
        ({"method": "highs", "methods": ["highs", "newton"]}, True),
        ({"method": "adm", "methods": ["highs", "newton"]}, False),
        ({"method": "none", "methods": ["highs"]}, False),
        ({"method": "newton", "methods": []}, False),
        ({"method": "auto", "methods": ["auto"]}, False),
        ({"method": "newton", "methods": ["guess", "newton"]}, False),
        ({"method": "none", "methods": None}, False),
    ],
)
def test_the_method_is_one_of_the_methods(summary, passed):
    audit = Audit(tolerance=1e-8)
    check_methods(summary, audit)
    assert (audit.failures == 0) == passed


def test_the_methods_of_a_folder_are_checked(example, tmp_path):
    results = shutil.copytree(example("ports"), tmp_path / "results")
    edit_summary(results, method="adm", methods=["newton", "highs"])
    assert failures(results) == "FAIL  the methods are known ones, and method is one of them"


def test_a_null_price_of_anarchy_is_excused_by_its_code(example, tmp_path):
    results = shutil.copytree(example("town"), tmp_path / "results")
    coded = [{"code": "no-price-of-anarchy", "level": "note"}]
    edit_summary(results, price_of_anarchy=None, notices=["Reworded."], notice_codes=coded)
    assert_verified(results)


@pytest.mark.parametrize("run", ["town", "ports"])
def test_limits_that_share_a_price_name_each_other_in_every_model(run, example, tmp_path):
    results = shutil.copytree(example(run), tmp_path / "results")
    path = results / "constraints.csv"
    first, second, *others = pd.read_csv(path)["name"]
    edit_table(path, lambda table: table.assign(shared_with=[second, first, *[""] * len(others)]))
    declare_column(results, "constraints.csv", "shared_with")
    assert "ok    limits that share a price name each other" in verify(results).lines
    edit_table(path, lambda table: table.assign(shared_with=[second, "", *[""] * len(others)]))
    assert failures(results) == f"FAIL  limits that share a price name each other: {first}"


def declare_column(results, file, column):
    tables = json.loads((results / "summary.json").read_text())["tables"]
    tables[file][column] = "text"
    edit_summary(results, tables=tables)


def test_a_delay_curve_that_is_not_known_is_refused(example, monkeypatch):
    results = example("town")
    monkeypatch.delitem(curves.DELAY_CURVES, "bpr")
    assert failures(results) == "FAIL  the results fit the inputs: verify does not know the delay curve 'bpr'"


@pytest.mark.parametrize("function", [curves.trips_wanted, curves.demand_area])
def test_a_demand_curve_that_is_not_known_is_refused(function):
    with pytest.raises(Unusable, match="does not know the demand curve 'logit'"):
        function("logit", np.ones(1), -np.ones(1))


def test_every_delay_curve_of_the_schema_is_known():
    assignment = TrafficSpec.model_fields["assignment"].annotation
    assert set(curves.DELAY_CURVES) == set(get_args(assignment.model_fields["delay"].annotation))


def test_a_claim_is_never_taken_for_a_list_of_columns_and_a_remark_is_no_check():
    audit = Audit(tolerance=1e-8)
    audit.agree_on("a.csv", "x", True)
    audit.record("a.csv agrees on terms with another", True)
    audit.remark("b.csv is not checked")
    audit.agree_on("a.csv", "y", True)
    audit.agree_on("a.csv", "z", False, "why")
    assert audit.lines == [
        "ok    a.csv agrees on x, y",
        "ok    a.csv agrees on terms with another",
        "      b.csv is not checked",
        "FAIL  a.csv agrees on z: why",
    ]
    assert (audit.failures, audit.checks) == (1, 3)


def test_a_prohibitive_toll_on_the_longest_link_does_not_hide_the_weight_of_distance(tmp_path):
    scenario = two_roads(length=[2.0, 9.0], toll=[0, 1e20])
    settings = {"assignment": {"distance_weight": 0.5}, "analysis": {"skims": True}}
    assert_verified(run_from_files(scenario | settings, tmp_path))
