"""The checks of a run that found no flow to meet its limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from transeq.arrays import Flags
from transeq.models.limits.rows import Limits
from transeq.result import Result
from transeq.verify.audit import ROUNDING, Audit, Unusable, labels, numbers
from transeq.verify.lanes import Lanes
from transeq.verify.limits import counting_units, hard_limits
from transeq.verify.roads import Roads
from transeq.verify.travellers import Travellers

CLAIM = "no flow can meet the limits of the conflict"
# How far two solutions of one linear program may differ, as a share of all demand.
PROGRAM_ROUNDING = 1e-6


def check_shortfall(lanes: Lanes, summary: Mapping[str, Any], audit: Audit) -> None:
    """Find a commodity model's least unserved demand again: under the conflict alone, and under all limits."""
    hard, demand = np.isinf(lanes.limits.penalty), lanes.markets.least.sum()
    unserved = _least_unserved(lanes, hard & lanes.limits.names.isin(summary.get("conflict") or []))
    audit.record(CLAIM, unserved > 0, f"they leave {unserved:.10g} unserved" if np.isfinite(unserved) else "")
    unserved, shown = _least_unserved(lanes, hard), summary.get("shortfall")
    agrees = np.isinf(unserved) if shown is None else abs(shown - unserved) <= PROGRAM_ROUNDING * (demand or 1.0)
    audit.record("summary.json agrees on shortfall", bool(agrees), "" if agrees else f"recomputed {unserved:.10g}")


def _least_unserved(lanes: Lanes, kept: Flags) -> float:
    """Infinite where even serving no demand would not meet the `kept` limits."""
    markets, limits, (coming, staying) = lanes.markets, lanes.limits, lanes.balances()
    scale, count = markets.least.max() or 1.0, len(markets.least)
    # After the amounts comes what each market row lacks.
    served = sparse.eye_array(count, lanes.count, k=len(lanes.link))
    rows = [optimize.LinearConstraint(sparse.hstack([served, sparse.eye_array(count)]), markets.least / scale, np.inf)]
    for matrix, lower, upper in (
        (coming + staying, 0.0, 0.0),
        (staying[lanes.closed], 0.0, np.inf),
        (limits.weights[kept], limits.lower[kept] / scale, limits.upper[kept] / scale),
    ):
        matrix.resize((matrix.shape[0], lanes.count + count))
        rows.append(optimize.LinearConstraint(matrix, lower, upper))
    most = np.r_[np.full(len(lanes.link), np.inf), markets.most / scale, np.full(count, np.inf)]
    solved = optimize.milp(np.r_[np.zeros(lanes.count), np.ones(count)], constraints=rows, bounds=(0.0, most))
    if solved.status not in (0, 2):
        raise Unusable(f"the least unserved demand could not be recomputed ({solved.message})")
    return float(solved.fun * scale) if solved.success else np.inf


def check_proof(roads: Roads, classes: list[Travellers], limits: Limits, result: Result, audit: Audit) -> None:
    """Weigh the limits and add them up. If even the lightest routes overload that sum, no flow meets them all."""
    if (proof := result.tables.get("proof")) is None:
        raise Unusable("there is no proof.csv")
    pce, links = np.repeat([group.pce for group in classes], len(roads.links)), roads.links
    room = np.where(roads.curves == "kleinrock", links.numbers("capacity", np.inf) - links.numbers("preload"), np.inf)
    loads = sparse.hstack([roads.loading * group.pce for group in classes], format="csr")
    full = hard_limits("capacity[" + roads.names + "]", loads, np.full(len(links), -np.inf), room)
    rows = Limits.stack([counting_units(limits, pce), full], len(pce))
    weights = pd.Series(numbers(proof, "weight", "proof.csv"), labels(proof, "name")).groupby(level=0).sum()
    named = np.where(rows.names.duplicated(), 0.0, weights.reindex(rows.names, fill_value=0.0).to_numpy())
    bounds = np.where(np.isinf(rows.penalty), np.where(named > 0, rows.upper, rows.lower), np.sign(named) * np.inf)
    allowed, needed = float(named[named != 0] @ bounds[named != 0]), 0.0
    for group, costs in zip(classes, (named @ rows.weights).reshape(len(classes), -1), strict=True):
        least = group.least_costs(roads, costs, penalties=False)
        needed += float(np.where(group.pairs["elasticity"] < 0, np.minimum(least, 0.0), least) @ group.pairs["trips"])
    # Kleinrock delay is infinite at the capacity itself, so there it is enough to reach the sum.
    margin = ROUNDING * abs(allowed) * (-1 if named[len(limits) :].any() else 1e-3)
    detail = f"weighted as in proof.csv, any flow needs {needed:.10g}, and they allow {allowed:.10g}"
    audit.record(CLAIM, needed > allowed + margin, detail)
