"""A model tells the report what it needs, and a limit is known by what made it. All data is invented."""

import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest

import transeq
from tests.release.surface import FORMAT_1
from tests.report import samples
from transeq.report import words
from transeq.report.answer import described
from transeq.report.maps.flow_map import flow_scene


def test_saved_results_are_told_and_compared_with_no_solving_code():
    script = (
        "import sys, pathlib, transeq\n"
        f"for folder in pathlib.Path({str(FORMAT_1)!r}).glob('*/saved'):\n"
        "    result = transeq.load_results(folder)\n"
        "    result._repr_html_()\n"
        "    if result.status == 'solved': repr(transeq.compare(result, result))\n"
        "solving = [name for name in sys.modules if name.startswith('transeq.') and "
        "{'vi', 'network', 'solve', 'build', 'model'} & set(name.split('.'))]\n"
        "sys.exit(' '.join(solving) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=samples.ROOT)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_model_of_a_later_version_opens_and_is_not_told_as_another(tmp_path):
    samples.freight().save(tmp_path)
    path = tmp_path / "summary.json"
    path.write_text(path.read_text().replace('"transportation"', '"transit"'))
    result = transeq.load_results(tmp_path)
    assert result.flows["flow"].sum() == 50
    with pytest.raises(transeq.InputError, match="'transit' is not a model that this transeq knows"):
        result.save_map(tmp_path / "map.svg")


def haul(supply, demand, ends=(("1", "2"), ("1", "2")), **settings):
    links = pd.DataFrame(ends, columns=["from", "to"]).assign(cost=range(1, len(ends) + 1))
    return transeq.transportation(links, pd.DataFrame(supply), pd.DataFrame(demand), **settings)


def marked_nodes(result):
    scene = flow_scene(result)
    return scene.nodes.set_index("node")["limits"].dropna().to_dict()


def test_a_limit_on_a_link_does_not_stand_at_the_node_with_that_links_id():
    on_link_1 = {"name": "demand", "each": True, "max": 6}
    result = haul({"node": ["1"], "quantity": 20}, {"node": ["2"], "quantity": 10}, constraints=[on_link_1])
    assert flow_scene(result).links["limits"].dropna().tolist() == ["demand[1]"]
    assert marked_nodes(result) == {}


def test_a_limit_stands_at_its_node_whatever_signs_the_ids_hold():
    """Rye at `A` is not the node `A/rye`, and the second row of `B` is not the node `B#2`."""
    supply = {"node": ["A", "B", "B", "A/rye", "B#2"], "quantity": [3, 1, 2, 50, 50], "cost": [0, 0, 1, 9, 20]}
    ends = [(node, "Town") for node in ("A", "B", "A/rye", "B#2")]
    result = haul(supply | {"commodity": "rye"}, {"node": ["Town"], "commodity": "rye", "quantity": 10}, ends)
    marked = {node: set(names.split(", ")) for node, names in marked_nodes(result).items()}
    assert marked == {"A": {"supply[A/rye]"}, "B": {"supply[B/rye#1]", "supply[B/rye#2]"}}


def test_a_throughput_limit_stands_at_its_node():
    nodes = pd.DataFrame({"node": ["1", "Hub", "2"], "max_throughput": [None, 4, None]})
    ends = [("1", "Hub"), ("Hub", "2"), ("2", "1"), ("1", "2")]
    result = haul({"node": ["1"], "quantity": 20}, {"node": ["2"], "quantity": 10}, ends, nodes=nodes)
    assert marked_nodes(result) == {"Hub": "max_throughput[Hub]"}


def test_a_market_of_several_rows_is_cut_off_once():
    result = haul({"node": ["2"], "quantity": 20}, {"node": ["1", "1"], "quantity": [3, 4]})
    assert "No route brings goods to 1. " in repr(result)


def test_a_numbered_row_of_a_saved_infeasible_run_stands_at_its_node(tmp_path):
    """`B` has two rows, so a name that only looks like that of a third stands nowhere."""
    haul({"node": ["B", "B"], "quantity": [1, 2]}, {"node": ["Town"], "quantity": 10}, [("B", "Town")]).save(
        tmp_path, ["csv"]
    )
    result = transeq.load_results(tmp_path)
    assert result.status == "infeasible"
    located = described(result).nodes_of_limits(pd.Index(["supply[B#1]", "supply[B#2]", "supply[B#3]"]))
    assert located.to_dict() == {"supply[B#1]": "B", "supply[B#2]": "B"}


def test_a_limit_is_made_by_the_entry_that_names_it_and_not_by_one_that_starts_alike():
    entries = [{"name": "cap", "each": True, "max": 6}, {"name": "cap[all]", "max": 50, "penalty": 1}]
    run = described(haul({"node": ["1"], "quantity": 20}, {"node": ["2"], "quantity": 10}, constraints=entries))
    made_by = [run.entry_of(name).get("name") for name in ("cap[2]", "cap[all]", "supply[1]")]
    assert made_by == ["cap", "cap[all]", None]


def test_each_direction_of_a_road_is_charged_by_its_entry():
    result = samples.roads(limit="toll[1/ab]", units={"cost": "min", "money": "EUR"})
    entry = {"name": "toll", "each": True, "enforced_by": "charge"}
    scenario = result.scenario | {"constraints": [entry]}
    result = replace(result, constraints=result.constraints.assign(kind="each"), scenario=scenario)
    assert [callout.text for callout in flow_scene(result).callouts] == ["toll[1/ab]: toll of 2.5 EUR"]


def test_a_class_has_no_flow_on_a_link_that_is_not_there():
    def with_vans(result):
        scenario = result.scenario | {"classes": [{"name": "van"}]}
        return replace(result, flows=result.flows.assign(flow_van=7.0, cost_van=2.0), scenario=scenario)

    base = with_vans(samples.roads())
    removed = transeq.compare(base, replace(base, flows=base.flows[:3])).flows.iloc[-1]
    assert (removed["presence"], removed["flow_van_change"]) == ("removed", -7)
    assert pd.isna(removed["cost_van_change"])


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"method": "coordinate-descent", "methods": ["coordinate-descent"]}, "(method: coordinate-descent)."),
        ({"method": "newton", "methods": ["highs", "newton"]}, "(methods: highs and newton)."),
        ({"method": "none", "methods": []}, "(no method was needed)."),
        ({"method": "none", "status": "not-converged"}, "(no method ran), and"),
    ],
)
def test_the_verdict_names_the_methods_that_ran(keys, told):
    result = samples.roads()
    assert told in words.verdict(replace(result, summary=result.summary | keys))
