import subprocess
import sys

import pytest

import transeq
from tests.verify.folders import assert_verified, edit_cells, edit_table, failures, run_from_files
from tests.verify.test_commodity import two_lanes
from transeq.errors import InputError
from transeq.verify import verify


@pytest.fixture
def results(tmp_path):
    return run_from_files(two_lanes(), tmp_path)


def test_the_command_exits_with_0_or_1_and_loads_no_solver(results):
    solvers = ("transeq.network", "transeq.vi.solve", "transeq.models.commodity.model", "transeq.models.traffic.model")
    command = [sys.executable, "-X", "importtime", "-m", "transeq", "verify", results]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "Verified: solved to 1e-08.")
    assert not [name for name in solvers if name in done.stderr]
    edit_cells(results / "flows.csv", "flow", {"rail": 5})
    assert subprocess.run(command, capture_output=True).returncode == 1


def test_a_changed_input_is_noticed_even_if_the_answer_stands(results):
    edit_cells(results.parent / "data-links.csv", "max_flow", {"rail": "6.000"})
    assert failures(results).endswith("data-links.csv has changed")


def test_a_missing_or_broken_input_fails(results):
    edit_cells(results.parent / "data-links.csv", "cost", {"rail": "cheap"})
    assert "'cheap'" in failures(results)
    (results.parent / "data-links.csv").unlink()
    assert "data-links.csv is missing" in failures(results)


def test_sorting_the_tables_changes_nothing(results):
    for name in ("flows", "prices", "constraints"):
        edit_table(results / f"{name}.csv", lambda table: table[::-1])
    assert_verified(results)


@pytest.mark.parametrize(
    ("file", "change", "said"),
    [
        ("flows", lambda table: table[:1], "flows.csv has no row for road"),
        ("flows", lambda table: table.iloc[[0, 1, 1]], "flows.csv has two rows for road"),
        ("flows", lambda table: table.assign(to="Elsewhere"), "to of rail is 'Elsewhere', not 'Town'"),
        ("flows", lambda table: table.assign(flow=""), "not a number"),
        ("flows", lambda table: table.assign(flow="many"), "is not as transeq wrote it"),
        ("flows", lambda table: table.drop(columns="flow"), "is not as transeq wrote it"),
        ("constraints", lambda table: table[1:], "constraints.csv has no row for max_flow[rail]"),
        ("constraints", lambda table: table.assign(multiplier=""), "no multiplier is negative"),
        ("constraints", lambda table: table.assign(status="slack"), "status fits its slack: max_flow[rail]"),
        ("constraints", lambda table: table.assign(bound="7"), "bound of max_flow[rail] is 7, recomputed 6"),
    ],
)
def test_damaged_tables_fail(results, file, change, said):
    edit_table(results / f"{file}.csv", change)
    assert said in failures(results)


def test_a_missing_table_fails(results):
    (results / "flows.csv").unlink()
    assert "is missing" in failures(results)


def test_a_folder_without_results_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="holds no results"):
        verify(tmp_path)


def test_python_objects_cannot_be_verified(tmp_path):
    transeq.run(two_lanes() | {"output": {"formats": ["csv"]}}, out=tmp_path / "results")
    with pytest.raises(InputError, match="Python objects"):
        verify(tmp_path / "results")


def test_results_that_moved_with_their_inputs_are_verified_there(tmp_path):
    (tmp_path / "mine").mkdir()
    name = run_from_files(two_lanes(), tmp_path / "mine").name
    sent = (tmp_path / "mine").rename(tmp_path / "sent on")
    assert_verified(sent / name)
    edit_cells(sent / "data-links.csv", "cost", {"rail": "2"})
    assert "data-links.csv is missing" in failures(sent / name)
