"""The map of one run: what is drawn, what stands out, and what a pointer reveals."""

from typing import Any

import numpy as np
import pandas as pd

from transeq.report import joins, limit_words, words
from transeq.report.answer import Answer, binding, is_traffic
from transeq.report.maps.measures import link_bands, price_dots
from transeq.report.maps.parts import by_commodity, local_limits, names_at, node_names, plan_for, worth_drawing
from transeq.report.maps.plan import Plan
from transeq.report.maps.scene import (
    Label,
    Scene,
)

MOST_CALLOUTS = 5


def flow_scene(answer: Answer) -> Scene:
    flows = joins.flows_with_inputs(answer)
    links = joins.link_totals(flows)
    limits = _limits_to_mark(answer)
    covered = local_limits(answer, limits.index.to_series(), links, "flow")
    links, notes = worth_drawing(answer, links.assign(limits=names_at(covered, "link", len(links))), "flow")
    covered["link"] = links.index.get_indexer(pd.Index(covered["link"]))
    links = links.reset_index(drop=True)
    plan = plan_for(answer, links, notes)
    standing = joins.limit_nodes(answer, limits.index.to_series())
    nodes = _node_details(answer).assign(limits=names_at(standing, "node", len(answer.nodes)))
    unmarked = limits.dropna().head(MOST_CALLOUTS).drop([*covered["name"], *standing["name"]], errors="ignore")
    notes[:0] = [f"A limit with no one place on the map is {name}{worth}." for name, worth in unmarked.items()]
    return Scene(
        title=words.title(answer),
        subtitle=_subtitle(answer),
        plan=plan,
        links=_link_details(answer, links),
        nodes=nodes,
        bands=link_bands(answer, links, flows),
        dots=price_dots(answer),
        marked_links=links["limits"].notna().to_numpy(),
        marked_nodes=nodes["limits"].notna().to_numpy(),
        mark="In the conflict" if answer.status == "infeasible" else "Binding limit",
        roads=is_traffic(answer) and not plan.schematic,
        callouts=_callouts(limits, plan, covered[covered["link"] >= 0], standing),
        notes=notes,
    )


def _subtitle(answer: Answer) -> str:
    if answer.status == "solved":
        return " ".join([words.account(answer)[0], *words.limits_in_all(answer)])
    told = words.account(answer)[0] if answer.status == "infeasible" else "These flows are not an equilibrium."
    return f"{words.VERDICTS[answer.status]}. {told}"


def _limits_to_mark(answer: Answer) -> "pd.Series[Any]":
    """By each limit's name, the words that go with it on the map, if any; the most important first."""
    if answer.status == "infeasible":
        steps = words.loosening(answer).set_index("name")["loosen_by"]
        conflict = pd.Index(answer.summary.get("conflict") or [], dtype="str").unique()
        needs = steps.reindex(conflict).astype(float).sort_values(ascending=False, kind="stable")
        return needs.map(lambda step: f": loosen by {words.amount(step)}" if step > 0 else "")
    rows = binding(answer)
    dearest = rows[rows["multiplier"] > 0].head(MOST_CALLOUTS)
    worth = {row["name"]: f": {limit_words.worth(answer, row)}" for row in dearest.to_dict("records")}
    return pd.Series(worth, dtype="str").reindex(rows["name"])


def _callouts(limits: "pd.Series[Any]", plan: Plan, covered: pd.DataFrame, standing: pd.DataFrame) -> list[Label]:
    callouts: list[Label] = []
    starts = plan.lines.starts(len(plan.tails))
    for name, worth in limits.dropna().head(MOST_CALLOUTS).items():
        links = covered["link"][covered["name"] == name].to_numpy()
        links = links[plan.placed[links]]
        middles = [plan.lines.points[(starts[links] + starts[links + 1] - shift) // 2] for shift in (1, 0)]
        spots = [plan.places[standing["node"][standing["name"] == name]], (middles[0] + middles[1]) / 2]
        points = np.concatenate(plan.outlines.get(str(name)) or spots)
        if len(points := points[np.isfinite(points).all(axis=1)]):
            x, y = points[points[:, 1].argmax()]
            # The two directions of a road are at one spot, which the dearer has already.
            if not any(np.allclose((x, y), taken[:2], rtol=1e-9, atol=0) for taken in callouts):
                callouts.append(Label(x, y, f"{name}{worth}"))
    return callouts


def _node_details(answer: Answer) -> pd.DataFrame:
    nodes = node_names(answer.nodes)
    if "node" not in answer.prices or answer.prices.empty:
        return nodes
    for of, rows in by_commodity(answer.prices, answer.prices["demand"]):
        market = rows.set_index("node")[["price", "supply", "demand"]].reindex(nodes["node"]).reset_index(drop=True)
        nodes = nodes.join(market.mask(market.eq(0) & (market.columns != "price")).add_suffix(of))
    return nodes


def _link_details(answer: Answer, links: pd.DataFrame) -> pd.DataFrame:
    shown = ["link_id", "from", "to", "name", *answer.flows.columns, "capacity", "max_flow", "limits"]
    details = links.filter(list(dict.fromkeys(shown)))
    if "commodity" in answer.flows:
        used = answer.flows[answer.flows["flow"] > 0]
        for of, rows in by_commodity(used, used["flow"]):
            found = joins.positions(links, rows, joins.link_keys(links, rows))
            details[f"flow{of}"] = rows["flow"].reset_index(drop=True).reindex(found).to_numpy()
    return details.dropna(axis=1, how="all")
