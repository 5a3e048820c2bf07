"""Whether any flow can meet the demands and limits, and what is to blame if none can.

Each question is a linear program on the network itself, with its costs removed and with arcs that break a rule at a
price. The prices of its solution are the proof.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.network import Arcs, Network, Trade, easing, totals
from transeq.models.commodity.solve.budget import Effort
from transeq.models.commodity.solve.column_generation import Found, search
from transeq.models.commodity.solve.prices import with_bounds
from transeq.models.commodity.solve.residuals import Terms, worth
from transeq.models.commodity.solve.working_set import every_arc
from transeq.vi.residuals import ROUNDING

# A limit is to blame if its price adds this share of the program's least cost to some arc.
LEAST_BLAME = 1e-7
# Leaving demand unserved is the last resort when limits are being loosened.
LAST_RESORT = 1e4
# A conflict is narrowed by at most this many programs, and fewer where they have many arcs.
MOST_TRIALS = 200
MOST_ARCS_TRIED = 5_000_000


@dataclass(frozen=True)
class Breach:
    """The least breach of the rules: how much of each demand row is `unserved`, and how far each row is `loosened`.

    The proof rests on the rows that are `blamed`.
    """

    found: Found
    flows: Floats
    working: Flags
    unserved: Floats
    loosened: Floats
    blamed: Ints

    @property
    def needed(self) -> bool:
        return bool(self.unserved.any() or self.loosened.any())

    @property
    def cut_short(self) -> bool:
        return self.found.ending in ("time", "interrupted")


def needs_flow(network: Network) -> bool:
    """False if shipping nothing is feasible."""
    return bool(network.arcs.lower.any() or (network.bounds < 0).any())


def least_breach(network: Network, effort: Effort, working: Flags) -> Breach:
    """The nearest to a feasible flow. Its working set can carry that flow."""
    return _breach(network, effort, working, np.flatnonzero(network.bounds < 0))


def least_shortfall(network: Network, effort: Effort, breach: Breach) -> Breach | None:
    """The least demand that must go unserved for every limit to hold; None if that cannot be enough."""
    if not breach.loosened.any():
        return breach
    # Only the proof with every arc in it is a proof.
    for working in (breach.working, every_arc(network))[: 1 if breach.working.all() else 2]:
        strict = _breach(network, effort, working, np.zeros(0, int))
        if not strict.found.infeasible:
            return strict
    return None


def least_loosening(network: Network, effort: Effort, breach: Breach) -> Breach:
    """The least total loosening of limits that lets all demand be served, as far as links reach it."""
    return _breach(network, effort, breach.working, np.arange(len(network.bounds)), LAST_RESORT)


def smallest_conflict(network: Network, effort: Effort, breach: Breach) -> tuple[Ints, Breach]:
    """Rows that cannot all hold with the demand, and their breach. If the trials suffice, no row can be spared."""
    rows, trials = breach.blamed, min(MOST_TRIALS, max(MOST_ARCS_TRIED // len(network.arcs), 2))
    untried = [rows] if len(rows) else []
    while untried and trials:
        spare = np.intersect1d(untried.pop(0), rows)
        if not len(spare):
            continue
        rest, trials = np.setdiff1d(rows, spare), trials - 1
        fewer = replace(network, rows=network.rows[rest], bounds=network.bounds[rest])
        trial = least_breach(fewer, effort, breach.working)
        if trial.cut_short:
            break
        if trial.needed:
            rows, breach = rest[trial.blamed], trial
        elif len(spare) > 1:
            untried += np.array_split(spare, 2)
    return rows, breach


def _breach(network: Network, effort: Effort, working: Flags, eased: Ints, unserved_cost: float = 1.0) -> Breach:
    arcs, outside, demands = network.arcs, network.outside, network.demands
    count, rows = len(arcs), len(network.bounds)
    relief = Arcs.of(len(demands), tail=outside, head=arcs.tail[demands], upper=arcs.lower[demands], base=unserved_cost)
    loosening, easing_columns = easing(network.rows, eased, 1.0, arcs, outside)
    columns = [network.rows, sparse.csr_array((rows, len(relief))), easing_columns]
    nothing = np.broadcast_to(0.0, count)
    program = replace(
        network,
        arcs=Arcs.join(
            replace(arcs, base=nothing, residue=nothing, markup=np.broadcast_to(1.0, count)), relief, loosening
        ),
        curves=None,
        rows=sparse.hstack(columns, format="csr"),
        sizes=replace(network.sizes, least_price=np.full(outside + 1, _least_cost(network, eased))),
    )
    working = np.concatenate([working, np.ones(len(relief), bool), network.bounds[eased] < 0])
    found = search(program, effort.aside(), working)

    trade, _ = with_bounds(program, found.trade, program.margins(found.trade))
    terms = Terms(program, trade)
    flows, unserved, eased_by = np.split(trade.flows.copy(), [count, count + len(relief)])
    unserved[~_beyond_rounding(program, trade, terms, unserved, arcs.tail[demands])] = 0.0
    flows[demands] -= unserved
    loosened = np.zeros(rows)
    loosened[eased] = eased_by * network.row_sizes[eased]
    loosened[loosened <= ROUNDING * terms.row_flow] = 0.0
    blamed = np.flatnonzero(worth(program, trade, terms) > LEAST_BLAME)
    return Breach(found, flows, found.working[:count], unserved, loosened, blamed)


def _least_cost(network: Network, eased: Ints) -> float:
    """Loosening costs 1 for a unit of a limit's heaviest arc, and so less for a unit of its lightest."""
    entries = network.row_magnitudes[eased].tocoo()
    return float((entries.data / network.row_sizes[eased][entries.row]).min(initial=1.0))


def _beyond_rounding(program: Network, trade: Trade, terms: Terms, unserved: Floats, nodes: Ints) -> Flags:
    """Where supply was meant to equal demand, the rounding of all the flows that are short may end up at one node."""
    part, count = program.sizes.part, program.outside + 1
    short = totals(part, terms.throughput * (trade.prices > 0), count)
    beyond: Flags = (totals(part[nodes], unserved, count) > ROUNDING / 4 * short)[part[nodes]]
    return beyond
