"""The supply side: each link's delay curve, the turn rules, and how links load one another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.errors import Findings
from transeq.models.traffic.columns import DELAY_CURVES
from transeq.models.traffic.spec import Assignment
from transeq.network.curves import AKCELIK, BPR, CONICAL, CONSTANT, CURVE, KLEINROCK, Curves
from transeq.network.graph import Turns
from transeq.tables.table import Table
from transeq.tables.topology import Topology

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
    topology: Topology, turns: Table | None, interactions: Table | None, assignment: Assignment, findings: Findings
) -> Roads:
    closed = np.isinf(topology.links.numbers("free_flow_time"))
    if closed.any():
        findings.notice(f"{topology.links.file}: {closed.sum():,} links are closed, since their time is infinite.")
    return Roads(
        topology,
        _delay_curves(topology.links, closed, assignment, findings),
        closed,
        *_turns(topology, turns, findings),
        None if interactions is None else _loading(topology, interactions, findings),
    )


def _delay_curves(links: Table, closed: Flags, assignment: Assignment, findings: Findings) -> Curves:
    kind = np.full(len(links), KINDS[assignment.delay])
    if "delay" in links:
        kind = links.frame["delay"].map(KINDS).fillna(KINDS[assignment.delay]).to_numpy(int)
    time, capacity = np.where(closed, 0.0, links.numbers("free_flow_time")), links.numbers("capacity", np.inf)
    alpha, beta, preload = links.numbers("alpha"), links.numbers("beta"), links.numbers("preload")
    alpha = np.where(np.isnan(alpha), pd.Series(kind).map(DEFAULT_ALPHA), alpha)

    unlimited = closed | np.isinf(capacity)
    flat = (kind == BPR) & (beta == 0) & ~unlimited
    constant = unlimited | flat | ((kind == BPR) & (alpha == 0)) | (np.isin(kind, (BPR, CONICAL)) & (time == 0))
    advice = "Leave it blank for a constant time, or set max_flow to 0 to close the link."
    links.report(findings, ~constant & (capacity == 0), "capacity", "leaves the delay undefined", advice)
    links.report(findings, ~constant & (kind == CONICAL) & (alpha <= 1), "alpha", "must exceed 1 for a conical curve")
    full = ~constant & (kind == KLEINROCK) & (preload >= capacity) & (capacity > 0)
    links.report(findings, full, "preload", "fills the link's capacity, so Kleinrock delay is infinite")
    if "capacity" not in links:
        findings.notice(f"{links.file} has no capacity column, so travel times are constant.")

    curves = np.zeros(len(links), CURVE)
    curves["kind"], curves["base"] = np.where(constant, CONSTANT, kind), np.where(flat, time * (1 + alpha), time)
    curves["scale"], curves["alpha"], curves["preload"] = np.where(constant, 1.0, capacity), alpha, preload
    curves["beta"] = np.select([kind == AKCELIK, kind == KLEINROCK], [assignment.period, 0.0], beta)
    return curves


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
