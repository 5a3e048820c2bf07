import pandas as pd
import pytest

import transeq
from transeq.scenario.examples import write_example
from transeq.verify import verify

CSV = {"output.formats": ["csv"]}


def edited(scenario, edits, out=None, **more):
    return transeq.run(scenario, overrides={**CSV, "data.link_edits": edits, **more}, out=out)


def flows(result):
    return result.flows.groupby("link_id")["flow"].sum()


@pytest.mark.parametrize(
    ("model", "column"), [("traffic", "free_flow_time"), ("transportation", "cost"), ("spatial-price", "cost")]
)
def test_edits_give_the_answer_of_a_table_edited_by_hand(tmp_path, model, column):
    scenario = write_example(model, tmp_path)
    links = pd.read_csv(tmp_path / "links.csv")
    links["link_id"] = links.get("link_id", pd.Series(links.index + 1)).astype(str)
    changed, closed = links.iloc[0], links.iloc[-1]
    new = {"from": closed["from"], "to": closed["to"], column: float(closed[column]) + 0.5}
    edits = {
        changed.link_id: {column: 1.5, "max_flow": float("inf")},
        closed.link_id: {"closed": True},
        "new": {"add": True, **new},
    }
    result = edited(scenario, edits, tmp_path / "out", **{"output.formats": ["csv", "html", "gpkg"]})
    assert verify(tmp_path / "out").passed

    links = links.astype({column: float})
    links.loc[0, [column, "max_flow"]] = 1.5, None
    pd.concat([links.iloc[:-1], pd.DataFrame([{"link_id": "new", **new}])]).to_csv(tmp_path / "links.csv", index=False)
    by_hand = transeq.run(scenario)
    assert result.summary["objective"] == pytest.approx(by_hand.summary["objective"], rel=1e-7)
    assert flows(result)[closed.link_id] == pytest.approx(0, abs=1e-6)
    assert flows(result)["new"] == pytest.approx(flows(by_hand)["new"], abs=1e-3)
    assert not verify(tmp_path / "out").passed  # The table under the edits has changed.


def test_directions_hours_and_ids_with_dots():
    links = pd.DataFrame({"link_id": ["1.5"], "from": "a", "to": "b", "fft": 1.0, "capacity": 50, "two_way": True})
    trips = pd.DataFrame({"origin": ["a", "b"], "destination": ["b", "a"], "trips": [40.0, 7.0]})
    edits = {"1.5/ba": {"closed": True}, "x": {"add": True, "two_way": True, "from": "a", "to": "b", "fft": 9}}
    result = transeq.traffic(
        links, trips, link_edits=edits, period_hours=2.0, overrides=['data.link_edits."1.5".capacity=20']
    )
    found = result.flows.set_index(["link_id", "direction"])
    assert found["flow"].to_dict() == {("1.5", "ab"): 40, ("1.5", "ba"): 0, ("x", "ab"): 0, ("x", "ba"): 7}
    assert found["time"]["1.5", "ab"] == pytest.approx(1.15)


def test_one_commodity_of_a_link():
    links = pd.DataFrame({"link_id": "l", "from": "a", "to": "b", "cost": 1.0, "commodity": ["oil", "ore"]})
    supply, demand = (pd.DataFrame({"node": node, "quantity": 1.0, "commodity": ["oil", "ore"]}) for node in "ab")
    result = transeq.transportation(links, supply, demand, link_edits={"l/ore": {"cost": 10}})
    assert result.summary["total_cost"] == pytest.approx(11)


def test_lanes_made_from_coordinates(tmp_path):
    (tmp_path / "nodes.csv").write_text("node,x,y\nnear,501000,7000000\nfar,505000,7000000\ntown,500000,7000000\n")
    (tmp_path / "supply.csv").write_text("node,quantity\nnear,9\nfar,9\n")
    (tmp_path / "demand.csv").write_text("node,quantity\ntown,2\n")
    data = {name: tmp_path / f"{name}.csv" for name in ("nodes", "supply", "demand")} | {"crs": "EPSG:3067"}
    scenario = {"model": "transportation", "data": data, "lanes": {"rate": 1.0}}
    result = edited(scenario, {"near>town": {"closed": True}, "far>town": {"cost": 3}}, tmp_path / "out")
    assert result.summary["total_cost"] == pytest.approx(6)
    assert verify(tmp_path / "out").passed


@pytest.mark.parametrize(
    ("name", "edit", "told"),
    [
        ("old-brige", {"toll": 1}, "old-brige: links.csv has no such link. Did you mean 'old-bridge'?"),
        ("old-bridge", {"capasity": 1}, "old-bridge: links.csv has no column 'capasity'. Did you mean 'capacity'?"),
        ("old-bridge", {"capacity": -1}, "old-bridge, column capacity: '-1' is negative"),
        ("old-bridge", {"capacity": "wide"}, "old-bridge, column capacity: 'wide' is not a number"),
        ("old-bridge", {"capacity": 0}, "old-bridge, column capacity: '0' leaves the delay undefined"),
        ("old-bridge", {"closed": "yes"}, "old-bridge: closed must be true or false"),
        ("old-bridge", {"link_id": "x"}, "old-bridge: link_id cannot be edited"),
        ("old-bridge", {"add": True}, "old-bridge: links.csv has this link already"),
        ("new", {"add": True, "from": "Ring"}, "new: a new link needs to, free_flow_time"),
    ],
)
def test_a_fault_is_laid_at_its_edit(tmp_path, name, edit, told):
    with pytest.raises(transeq.InputError) as raised:
        edited(write_example("traffic", tmp_path), {name: edit})
    assert str(raised.value).startswith(f"data.link_edits.{told}")
