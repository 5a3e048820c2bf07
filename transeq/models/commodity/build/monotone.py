"""What the costs' slopes say of the methods: whether the model is monotone, and how co-coercive it is for `adm`."""

import numpy as np

from transeq.errors import Fault, Findings, InputError
from transeq.models.commodity.build.cross_effects import ROUNDING, slope_blocks, unstable_rows
from transeq.models.commodity.build.economy import Economy
from transeq.tables.ids import listed

_INSTEAD = 'Use method = "newton" or "adm-fast".'


def warn_if_not_monotone(economy: Economy, findings: Findings) -> None:
    if economy.cross_effects is not None and (rows := unstable_rows(economy.cross_effects, economy.markets)):
        findings.warn(
            "cross-effects-not-monotone",
            f"the cross effects outweigh the curves' own slopes around {listed(economy.market_labels[rows])}, "
            "so the model is not monotone. It may have several equilibria or none.",
        )


def modulus(economy: Economy, findings: Findings) -> float | None:
    """The co-coercivity modulus mu; None where it must be estimated. Raises InputError where there is none."""
    network = economy.network
    arcs, curves = network.arcs, network.curves
    assert curves is not None
    if network.has_markups:
        reason = "an ad valorem tariff or tax makes prices variables whose costs are not"
        raise InputError(Fault(f"adm needs co-coercive costs, and {reason}", suggestion=_INSTEAD))
    of_cross_effects = _cross_modulus(economy)
    if curves.own:
        return None
    if (powers := curves.power[(curves.slope != 0) & (curves.power != 1)]).size:
        where = "have no bound near zero, so they are not co-coercive there" if (powers < 1).any() else "grow with flow"
        findings.notice(
            "modulus-estimated",
            f"The slopes of the costs {where}. adm estimates mu as it goes, and may be slow. {_INSTEAD}",
        )
        return None
    steepest = float(np.max(curves.slope * np.bincount(arcs.curve, arcs.share * arcs.weight, len(curves))))
    return min(1 / steepest if steepest else np.inf, of_cross_effects)


def _cross_modulus(economy: Economy) -> float:
    """The greatest mu with x'Mx >= mu |Mx|^2, over the slopes M of each set of markets that move one another."""
    least = np.inf
    for rows, slopes in () if economy.cross_effects is None else slope_blocks(economy.cross_effects, economy.markets):
        _, sizes, axes = np.linalg.svd(slopes)
        if not (rank := np.count_nonzero(sizes > ROUNDING * sizes[0])):
            continue
        unit = axes[:rank].T / sizes[:rank]
        mu = np.linalg.eigvalsh(unit.T @ (slopes + slopes.T) @ unit)[0] / 2
        if mu * sizes[0] <= ROUNDING or np.abs(axes[rank:] @ slopes).max(initial=0.0) > ROUNDING * sizes[0]:
            reason = f"the cross effects around {economy.market_labels[rows[0]]} are too strong for that"
            raise InputError(Fault(f"adm needs co-coercive costs, and {reason}", suggestion=_INSTEAD))
        least = min(least, float(mu))
    return least
