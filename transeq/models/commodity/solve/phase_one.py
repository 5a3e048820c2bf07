"""Phase one: whether any flow can meet the demands and limits, and what is to blame if none can.

Each question is a linear program on the network itself, with its costs removed and with artificial arcs that break a
rule at a price, as in the first phase of the simplex method. The multipliers of its solution are the proof. A conflict
is narrowed by a deletion filter: a limit is spared if the rest are still infeasible without it (Chinneck and Dravnieks,
"Locating minimal infeasible constraint sets in linear programs", 1991).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.network import Network, TradeArcs, new_excess_arcs, totals
from transeq.models.commodity.solve.budget import RunBudget
from transeq.models.commodity.solve.column_generation import TradeResult, every_arc, generate_columns
from transeq.models.commodity.solve.duals.prices import with_bound_multipliers
from transeq.models.commodity.solve.residuals import Terms, relative_multipliers
from transeq.vi.residuals import ROUNDING

# A limit is to blame if its price adds this share of the program's least cost to some arc.
LEAST_BLAME = 1e-7
# Leaving demand unserved is the last resort when limits are being loosened.
LAST_RESORT = 1e4
# A conflict is narrowed by at most this many programs, and by fewer, but at least two, where they have many arcs.
MOST_TRIALS = 200
LEAST_TRIALS = 2
MOST_ARCS_TRIED = 5_000_000
# A shortfall up to this share of the flows that are short is their rounding. It is well within what residuals excuse.
NO_SHORTFALL = ROUNDING / 4


@dataclass(frozen=True)
class PhaseOneTrade:
    """The flows that break the rules least: how much of each demand row is `unserved`, and each row is `loosened`.

    `result` is that of the program, with its artificial arcs. The proof rests on the rows that are `blamed`.
    """

    result: TradeResult
    flows: Floats
    working: Flags
    unserved: Floats
    loosened: Floats
    blamed: Ints

    @property
    def breaks_rules(self) -> bool:
        return bool(self.unserved.any() or self.loosened.any())

    @property
    def cut_short(self) -> bool:
        return self.result.ending in ("time", "interrupted")


def needs_flow(network: Network) -> bool:
    """False if shipping nothing is feasible."""
    return bool(network.arcs.lower.any() or (network.bounds < 0).any())


def phase_one(network: Network, budget: RunBudget, working: Flags) -> PhaseOneTrade:
    """The nearest to a feasible flow. Its working set can carry that flow."""
    broken_when_idle = np.flatnonzero(network.bounds < 0)
    return _solve(network, budget, working, broken_when_idle)


def least_shortfall(network: Network, budget: RunBudget, nearest: PhaseOneTrade) -> PhaseOneTrade | None:
    """The least demand that must go unserved for every limit to hold; None if that cannot be enough."""
    if not nearest.loosened.any():
        return nearest
    no_rows = np.zeros(0, int)
    strict = _solve(network, budget, nearest.working, no_rows)
    if strict.result.infeasible and not nearest.working.all():
        # Only the proof with every arc in it is a proof.
        strict = _solve(network, budget, every_arc(network), no_rows)
    return None if strict.result.infeasible else strict


def least_loosening(network: Network, budget: RunBudget, nearest: PhaseOneTrade) -> PhaseOneTrade:
    """The least total loosening of limits that lets all demand be served, as far as links reach it."""
    return _solve(network, budget, nearest.working, np.arange(len(network.bounds)), LAST_RESORT)


def smallest_conflict(network: Network, budget: RunBudget, nearest: PhaseOneTrade) -> tuple[Ints, PhaseOneTrade]:
    """Rows that cannot all hold with the demand, and their phase one. If the trials suffice, no row can be spared."""
    conflict = nearest.blamed
    trials_left = int(np.clip(MOST_ARCS_TRIED // len(network.arcs), LEAST_TRIALS, MOST_TRIALS))
    untried = [conflict]
    while untried and trials_left:
        spared = np.intersect1d(untried.pop(0), conflict)
        if not len(spared):
            continue
        trials_left -= 1
        rest = np.setdiff1d(conflict, spared)
        with_fewer_rows = replace(network, rows=network.rows[rest], bounds=network.bounds[rest])
        trial = phase_one(with_fewer_rows, budget, nearest.working)
        if trial.cut_short:
            break
        if trial.breaks_rules:
            conflict = rest[trial.blamed]
            nearest = trial
        elif len(spared) > 1:
            untried += np.array_split(spared, 2)
    return conflict, nearest


def _solve(
    network: Network, budget: RunBudget, working: Flags, loosenable: Ints, unserved_cost: float = 1.0
) -> PhaseOneTrade:
    arc_count = len(network.arcs)
    demands = network.demands
    program = _program(network, loosenable, unserved_cost)
    working = np.concatenate([working, np.ones(len(demands), bool), network.bounds[loosenable] < 0])
    result = generate_columns(program, budget.auxiliary(), working)

    trade, _ = with_bound_multipliers(Terms(program, result.trade))
    terms = Terms(program, trade)
    flows, unserved, excess = np.split(trade.flows.copy(), [arc_count, arc_count + len(demands)])
    unserved[_is_rounding(terms, unserved, network.arcs.tail[demands])] = 0.0
    flows[demands] -= unserved
    loosened = np.zeros(len(network.bounds))
    loosened[loosenable] = excess * network.row_sizes[loosenable]
    loosened[loosened <= ROUNDING * terms.row_flow] = 0.0
    blamed = np.flatnonzero(relative_multipliers(terms) > LEAST_BLAME)
    return PhaseOneTrade(result, flows, result.working[:arc_count], unserved, loosened, blamed)


def _program(network: Network, loosenable: Ints, unserved_cost: float) -> Network:
    """The network's arcs at no cost, then one that stands in for each demand, then one for each `loosenable` row."""
    arcs = network.arcs
    demands = network.demands
    zeros = np.broadcast_to(0.0, len(arcs))
    costless = replace(arcs, base=zeros, residue=zeros, markup=np.broadcast_to(1.0, len(arcs)))
    stand_ins = TradeArcs.of(
        len(demands), tail=network.outside, head=arcs.tail[demands], upper=arcs.lower[demands], base=unserved_cost
    )
    excess, excess_columns = new_excess_arcs(network.rows, loosenable, 1.0, arcs, network.outside)
    stand_in_columns = sparse.csr_array((len(network.bounds), len(demands)))
    least_price = np.full(network.node_count, _least_cost(network, loosenable))
    return replace(
        network,
        arcs=TradeArcs.join(costless, stand_ins, excess),
        curves=None,
        rows=sparse.hstack([network.rows, stand_in_columns, excess_columns], format="csr"),
        sizes=replace(network.sizes, least_price=least_price),
    )


def _least_cost(network: Network, loosenable: Ints) -> float:
    """Loosening costs 1 for a unit of a limit's heaviest arc, and so less for a unit of its lightest."""
    entries = network.row_entries(loosenable)
    costs = np.abs(entries.coefficient) / network.row_sizes[entries.row]
    return float(costs.min(initial=1.0))


def _is_rounding(terms: Terms, unserved: Floats, nodes: Ints) -> Flags:
    """Where supply was meant to equal demand, the rounding of all the flows that are short may end up at one node."""
    part = terms.network.sizes.part
    is_short = terms.trade.prices > 0
    short_flows = totals(part, terms.throughput * is_short, len(part))
    shortfall = totals(part[nodes], unserved, len(part))
    is_rounding: Flags = shortfall <= NO_SHORTFALL * short_flows
    return is_rounding[part[nodes]]
