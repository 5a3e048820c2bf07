"""The supply side: each link's delay curve, the turn rules, and how links load one another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Fault, Findings, InputError, Notice
from transeq.models.traffic.columns import DELAY_CURVES
from transeq.models.traffic.spec import AssignmentSettings, TrafficSpec
from transeq.network.curves import AKCELIK, BPR, CONICAL, CONSTANT, CURVE, KLEINROCK, Curves
from transeq.network.graph import Graph, Turns, build_graph, label
from transeq.network.potentials import NegativeCycle
from transeq.tables.ids import listed
from transeq.tables.table import Table
from transeq.tables.topology import Topology, link_names

KINDS = dict(zip(DELAY_CURVES, (BPR, CONICAL, AKCELIK, KLEINROCK), strict=True))
DEFAULT_ALPHA = {BPR: 0.15, CONICAL: 4.0, AKCELIK: 0.1, KLEINROCK: 0.0}


@dataclass(frozen=True)
class Roads:
    """`loading` is (links, links): a link's load is its row times the flows. It is None where links do not interact."""

    topology: Topology
    curves: Curves
    closed: Flags
    turns: Turns
    turn_penalty: Floats
    loading: sparse.csr_array | None

    @property
    def links(self) -> Table:
        return self.topology.links

    @property
    def elements(self) -> int:
        """How many links and turns there are."""
        return len(self.curves) + len(self.turn_penalty)

    def loads(self, flows: Floats) -> Floats:
        return flows if self.loading is None else self.loading @ flows


def build_roads(
    spec: TrafficSpec, topology: Topology, turns: Table | None, interactions: Table | None, findings: Findings
) -> Roads:
    """A link whose delay is undefined is a fault, and counts as closed."""
    closed = np.isinf(topology.links.numbers("free_flow_time"))
    if closed.any():
        findings.notice(
            "links-closed", f"{topology.links.file}: {closed.sum():,} links are closed, since their time is infinite."
        )
    curves, undefined = _delay_curves(topology.links, closed, spec, findings)
    if (curves["kind"] == AKCELIK).any() and not (spec.states_period or spec.cost):
        findings.tell(_default_period(spec))
    return Roads(
        topology,
        curves,
        closed | undefined,
        *_turns(topology, turns, findings),
        None if interactions is None else _loading(topology, interactions, findings),
    )


def road_graph(roads: Roads, max_hops: int | None) -> Graph:
    topology = roads.topology
    labels = label(topology.node_ids), label(link_names(topology.links))
    return build_graph(topology.tails, topology.heads, topology.through, roads.turns, max_hops, *labels)


def cycle_refusal(roads: Roads, cycle: NegativeCycle, cause: str, advice: str) -> InputError:
    elements = cycle.elements % roads.elements
    links = link_names(roads.links)[np.unique(elements[elements < len(roads.links)])]
    message = f"the model is unbounded: {cause}links {listed(links, 10)} form a cycle of negative cost"
    return InputError(Fault(message, suggestion=advice))


def curve_kinds(links: Table, assignment: AssignmentSettings) -> Ints:
    """The curve that each link names, or else that of `[assignment]`."""
    if "delay" not in links:
        return np.full(len(links), KINDS[assignment.delay])
    return links.frame["delay"].map(KINDS).fillna(KINDS[assignment.delay]).to_numpy(int)


def _default_period(spec: TrafficSpec) -> Notice:
    hours = f"{spec.data.period_hours:g} h (data.period_hours)" if spec.data.period_hours else "one hour"
    if spec.units_in_an_hour:
        return Notice("akcelik-period", f"Akcelik's period is {spec.period:g} {spec.time_label}, which is {hours}.")
    text = (
        f"Akcelik's period is {spec.period:g}, which is {hours} only if times are in minutes. "
        'Name their unit in output.units.cost ("min", "h" or "s"), or set assignment.period.'
    )
    return Notice("akcelik-period-assumed", text, "warning")


def _delay_curves(links: Table, closed: Flags, spec: TrafficSpec, findings: Findings) -> tuple[Curves, Flags]:
    """The curves, and the links on which they are undefined."""
    kind = curve_kinds(links, spec.assignment)
    time, capacity = np.where(closed, 0.0, links.numbers("free_flow_time")), links.numbers("capacity", np.inf)
    alpha, beta, preload = links.numbers("alpha"), links.numbers("beta"), links.numbers("preload")
    alpha = np.where(np.isnan(alpha), pd.Series(kind).map(DEFAULT_ALPHA), alpha)

    unlimited = closed | np.isinf(capacity)
    flat = (kind == BPR) & (beta == 0) & ~unlimited
    constant = unlimited | flat | ((kind == BPR) & (alpha == 0)) | (np.isin(kind, (BPR, CONICAL)) & (time == 0))
    advice = "Leave it blank for a constant time, or set max_flow to 0 to close the link."
    no_room = ~constant & (capacity == 0)
    links.report(findings, no_room, "capacity", "leaves the delay undefined", advice)
    no_cone = ~constant & (kind == CONICAL) & (alpha <= 1)
    links.report(findings, no_cone, "alpha", "must exceed 1 for a conical curve")
    full = ~constant & (kind == KLEINROCK) & (preload >= capacity) & (capacity > 0)
    links.report(findings, full, "preload", "fills the link's capacity, so Kleinrock delay is infinite")
    undefined = no_room | no_cone | full
    constant |= undefined
    if "capacity" not in links and not spec.cost:
        findings.notice("constant-times", f"{links.file} has no capacity column, so travel times are constant.")

    curves = np.zeros(len(links), CURVE)
    curves["kind"], curves["base"] = np.where(constant, CONSTANT, kind), np.where(flat, time * (1 + alpha), time)
    curves["scale"], curves["alpha"], curves["preload"] = np.where(constant, 1.0, capacity), alpha, preload
    curves["beta"] = np.select([kind == AKCELIK, kind == KLEINROCK], [spec.period, 0.0], beta)
    return curves, undefined


def _turns(topology: Topology, table: Table | None, findings: Findings) -> tuple[Turns, Floats]:
    """The turns that are banned or take time, and those times."""
    if table is None:
        return Turns(np.zeros(0, int), np.zeros(0, int), np.zeros(0, bool)), np.zeros(0)
    before, after = (topology.find_links(table, column, findings) for column in ("from_link", "to_link"))
    known = (before >= 0) & (after >= 0)
    apart = known & (topology.heads[before] != topology.tails[after])
    table.report(findings, apart, "to_link", "does not start where from_link ends")
    repeated = known & pd.Index(before * len(topology.tails) + after).duplicated()
    table.report(findings, repeated, "to_link", "repeats an earlier turn from the same link")
    banned, penalty = table.flags("banned"), table.numbers("penalty")
    matters = known & (banned | (penalty > 0))
    return Turns(before[matters], after[matters], banned[matters]), penalty[matters]


def _loading(topology: Topology, table: Table, findings: Findings) -> sparse.csr_array:
    slowed, other = (topology.find_links(table, column, findings) for column in ("link_id", "other_link"))
    known, links = (slowed >= 0) & (other >= 0), len(topology.tails)
    table.report(findings, known & (slowed == other), "other_link", "is the link itself, whose own flow always counts")
    repeated = known & pd.Index(slowed * links + other).duplicated()
    table.report(findings, repeated, "other_link", "repeats an earlier row for the same link")
    weights = sparse.csr_array((table.numbers("weight")[known], (slowed[known], other[known])), (links, links))
    return sparse.csr_array(weights + sparse.eye_array(links))
