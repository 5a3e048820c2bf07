"""The result tables, in the planner's units: vehicles, time and money."""

import numpy as np
import pandas as pd

from transeq.arrays import Floats
from transeq.models.limits.report import constraint_table
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.results.links import LinkResults
from transeq.models.traffic.solve.round import Round
from transeq.tables.topology import link_names


def flow_table(problem: TrafficProblem, links: LinkResults) -> pd.DataFrame:
    roads, classes = problem.roads, problem.classes
    cost = np.where(classes.allowed, links.cost, np.nan)
    capacity = roads.links.numbers("capacity")
    load = links.flow + roads.curves["preload"]
    columns = {
        "flow": links.flow,
        "cost": np.where(roads.closed, np.nan, _mean(problem, links, links.cost)),
        "limit_price": _mean(problem, links, links.limit_price),
        "time": np.where(roads.closed, np.nan, links.time),
        "volume_capacity": np.divide(load, capacity, out=np.full(len(load), np.nan), where=capacity > 0),
        **_for_classes(problem, "flow", links.class_flow / classes.pce[:, None]),
        **_for_classes(problem, "cost", cost),
        **_for_classes(problem, "limit_price", links.limit_price),
    }
    return _link_keys(problem, "from", "to").assign(**columns)


def price_table(problem: TrafficProblem, last: Round) -> pd.DataFrame:
    demand = problem.demand
    table = pair_keys(problem).assign(trips=demand.trips, price=np.nan if last.cycle else last.least)
    if demand.elastic.any():
        reference = np.full(len(table), np.nan)
        reference[demand.elastic] = last.costs.demand_curves["base"]
        table = table.assign(trips=vehicles(problem, last), reference_trips=demand.trips, reference_price=reference)
        table["elasticity"] = demand.elasticity
    return table


def limit_table(problem: TrafficProblem, last: Round) -> pd.DataFrame:
    """constraints.csv, with each multiplier as a queue, and as a toll with its revenue, where it can be either."""
    limits, classes, tolerance = problem.limits, problem.classes, problem.spec.solver.tolerance
    signed = problem.inequalities.signed_multipliers(last.prices, len(limits))
    values, sizes = problem.limit_values(last.flows), problem.limit_sizes(last.flows)
    table = constraint_table(limits, values, signed, sizes=sizes, tolerance=tolerance)
    weight = classes.toll_weight[0] if np.ptp(classes.toll_weight) == 0 and classes.toll_weight[0] else np.nan
    toll = signed / np.where(limits.charged, 1.0, weight)
    paying = limits.weights @ (problem.on_links(last.flows) / classes.pce[:, None]).ravel()
    queue = signed * np.where(limits.charged, weight, 1.0)
    revenue = toll * paying
    # Where an optimum needs a price for each class, no one queue or toll would do.
    by_class = np.isin(np.arange(len(limits)), problem.inequalities.row[~problem.inequalities.uniform])
    if by_class.any():
        revenue[by_class] = _revenue_by_class(problem, last)[by_class]
        queue[by_class] = toll[by_class] = np.nan
    return table.assign(queue=np.abs(queue), toll=np.abs(toll), revenue=revenue)


def _revenue_by_class(problem: TrafficProblem, last: Round) -> Floats:
    """What each limit raises if every class pays its own toll. NaN where one that does not mind money would pay."""
    classes, inequalities = problem.classes, problem.inequalities
    toll_weight = np.where(classes.toll_weight > 0, classes.toll_weight, np.nan)
    money_for_time = problem.by_class(last.flows) / (classes.pce * toll_weight)[:, None]
    raised = last.prices * (inequalities.priced[:, : money_for_time.size] @ money_for_time.ravel())
    return np.bincount(inequalities.row, raised, len(problem.limits)).astype(float)


def toll_table(problem: TrafficProblem, links: LinkResults) -> pd.DataFrame:
    """What to add to each link, in time and in money, to get the same flows with no limits and selfish routing."""
    weight = problem.classes.toll_weight[:, None]
    money = links.toll_due / np.where(weight > 0, weight, np.nan)
    columns = {}
    for name, values in (("delay", links.toll_due), ("toll", money)):
        alike = np.isclose(values, values[0], rtol=1e-12, atol=0).all(axis=0)
        columns[name] = np.where(alike, values[0], np.nan)[: len(links.flow)]
    return _link_keys(problem).assign(
        **columns, **_for_classes(problem, "delay", links.toll_due), **_for_classes(problem, "toll", money)
    )


def turn_table(problem: TrafficProblem, links: LinkResults) -> pd.DataFrame:
    """The vehicles that make each turn with a penalty."""
    roads, classes = problem.roads, problem.classes
    group, turn = np.nonzero(np.tile(~roads.turns.banned, (len(classes), 1)))
    names = link_names(roads.links)
    table = pd.DataFrame({"from_link": names[roads.turns.from_link[turn]], "to_link": names[roads.turns.to_link[turn]]})
    flow = links.class_flow[group, len(names) + turn] / classes.pce[group]
    return table.assign(**classes.column(group), flow=flow, penalty=roads.turn_penalty[turn])


def trip_counts(problem: TrafficProblem, last: Round) -> dict[str, float]:
    """Every trip read is assigned, intrazonal, dropped or suppressed. Cheap travel suppresses a negative number."""
    demand, assigned = problem.demand, float(vehicles(problem, last).sum())
    suppressed = {"suppressed": float(demand.trips.sum()) - assigned} if demand.elastic.any() else {}
    return {"read": demand.counts["read"], "assigned": assigned, **demand.counts, **suppressed}


def vehicles(problem: TrafficProblem, last: Round) -> Floats:
    """The trips that each pair makes."""
    return np.where(
        problem.demand.elastic, last.trips / problem.classes.pce[problem.demand.group], problem.demand.trips
    )


def pair_keys(problem: TrafficProblem) -> pd.DataFrame:
    demand = problem.demand
    ends = {"origin": demand.zone_ids(demand.origin), "destination": demand.zone_ids(demand.destination)}
    return pd.DataFrame(ends | problem.classes.column(demand.group))


def _link_keys(problem: TrafficProblem, *more: str) -> pd.DataFrame:
    frame = problem.roads.links.frame
    return frame[[name for name in ("link_id", *more, "direction") if name in frame]].reset_index(drop=True)


def _for_classes(problem: TrafficProblem, name: str, values: Floats) -> dict[str, Floats]:
    rows = values[:, : len(problem.roads.links)]
    return {f"{name}_{user_class}": row for user_class, row in zip(problem.classes.names, rows, strict=False)}


def _mean(problem: TrafficProblem, links: LinkResults, values: Floats) -> Floats:
    """The classes' mean on each link, weighted by their flows where there are any."""
    weights = links.class_flow + ~links.class_flow.any(axis=0)
    return np.asarray((values * (weights / weights.sum(axis=0))).sum(axis=0)[: len(problem.roads.links)])
