"""Which methods suit an economy: whether it is linear, has slopes, is monotone, and how co-coercive it is for `adm`."""

from collections.abc import Iterator

import numpy as np

from transeq.arrays import Floats
from transeq.errors import Fault, Findings, InputError
from transeq.models.commodity.build.cross_effects import NEGLIGIBLE_SLOPE, slope_blocks, unstable_rows
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.network import Network
from transeq.models.spec import Solver
from transeq.tables.ids import listed

_INSTEAD_OF_ADM = 'Use method = "newton" or "adm-fast".'
_AUTO = 'Leave it out, or use method = "auto".'


def uses_only_values(solver: Solver, network: Network) -> bool:
    """Whether the rounds run a method that sees only the costs' values. Such a method takes no units from us."""
    return solver.method in ("adm", "adm-fast") or not network.has_slopes


def goes_to_highs(solver: Solver, network: Network) -> bool:
    """Whether every round is a linear program that HiGHS solves."""
    return solver.method in ("auto", "highs") and network.is_linear


def suited_solver(solver: Solver, economy: Economy, findings: Findings) -> Solver:
    """The settings, with what `adm` needs filled in. Raises InputError if the method cannot solve this economy."""
    findings.add(*_misfits(solver, economy.network))
    findings.raise_faults()
    if solver.method == "adm" and solver.mu is None:
        return solver.model_copy(update={"mu": _modulus(economy, findings)})
    return solver


def warn_if_not_monotone(economy: Economy, findings: Findings) -> None:
    if economy.cross_effects is None:
        return
    rows = unstable_rows(economy.cross_effects, economy.markets)
    if rows:
        findings.warn(
            "cross-effects-not-monotone",
            f"the cross effects outweigh the curves' own slopes around {listed(economy.market_labels[rows])}, "
            "so the model is not monotone. It may have several equilibria or none.",
        )


def _misfits(solver: Solver, network: Network) -> Iterator[Fault]:
    if solver.method == "coordinate-descent":
        yield Fault("solver.method: coordinate-descent is for the traffic model only", suggestion=_AUTO)
    if solver.method == "highs" and not network.is_linear:
        why = (
            "an ad valorem tariff or tax" if network.has_constant_costs else "a cost or price that moves with quantity"
        )
        yield Fault(f"solver.method: highs needs a linear program, and this model has {why}", suggestion=_AUTO)
    if solver.method == "newton" and not network.has_slopes:
        remedy = 'Give cost_derivative, or use method = "adm-fast".'
        yield Fault("solver.method: newton needs the derivative of the costs", suggestion=remedy)


def _modulus(economy: Economy, findings: Findings) -> float | None:
    """The co-coercivity modulus mu; None where it must be estimated. Raises InputError where there is none."""
    network = economy.network
    arcs = network.arcs
    curves = network.curves
    assert curves is not None
    if network.has_markups:
        raise _not_co_coercive("an ad valorem tariff or tax makes prices variables whose costs are not")
    of_cross_effects = _cross_modulus(economy)
    if curves.own:
        return None

    powers = curves.power[(curves.slope != 0) & (curves.power != 1)]
    if len(powers):
        how = "have no bound near zero, so they are not co-coercive there" if (powers < 1).any() else "grow with flow"
        text = f"The slopes of the costs {how}. adm estimates mu as it goes, and may be slow. {_INSTEAD_OF_ADM}"
        findings.notice("modulus-estimated", text)
        return None

    # The arcs on one curve have a Jacobian of rank one, whose eigenvalue is its trace.
    traces = curves.slope * np.bincount(arcs.curve, arcs.share * arcs.weight, len(curves))
    steepest = float(traces.max())
    of_curves = 1 / steepest if steepest else np.inf
    return min(of_curves, of_cross_effects)


def _cross_modulus(economy: Economy) -> float:
    """The least modulus of any set of markets that move one another."""
    least = np.inf
    if economy.cross_effects is None:
        return least
    for rows, slopes in slope_blocks(economy.cross_effects, economy.markets):
        mu = _matrix_modulus(slopes)
        if not mu:
            raise _not_co_coercive(f"the cross effects around {economy.market_labels[rows[0]]} are too strong for that")
        least = min(least, mu)
    return least


def _matrix_modulus(slopes: Floats) -> float:
    """The greatest mu with x'Mx >= mu |Mx|^2 for the matrix M; zero if no positive one exists."""
    _, singular_values, axes = np.linalg.svd(slopes)
    largest = singular_values[0]
    rank = np.count_nonzero(singular_values > NEGLIGIBLE_SLOPE * largest)
    if not rank:
        return np.inf
    # M and its transpose must have one null space.
    if np.abs(axes[rank:] @ slopes).max(initial=0.0) > NEGLIGIBLE_SLOPE * largest:
        return 0.0
    # In this basis |Mx| is the length of x, so mu is the least eigenvalue of the symmetric part.
    basis = axes[:rank].T / singular_values[:rank]
    mu = float(np.linalg.eigvalsh(basis.T @ (slopes + slopes.T) @ basis)[0]) / 2
    return mu if mu * largest > NEGLIGIBLE_SLOPE else 0.0


def _not_co_coercive(reason: str) -> InputError:
    return InputError(Fault(f"adm needs co-coercive costs, and {reason}", suggestion=_INSTEAD_OF_ADM))
