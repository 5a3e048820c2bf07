"""A line of the benchmark's table: what was measured, against what, and whether the answers stand."""

from dataclasses import dataclass, field

import numpy as np

from .check import Residuals, check
from .network import Network
from .runs import Run

HEADER = "| row | work | transeq | beside | result | target | met | recomputed from the answers |\n" + "|---" * 8 + "|"


@dataclass
class Line:
    """`met` is None where there is no target, or too little is known. `sound` is false once any check fails."""

    work: str
    ours: str
    beside: str = ""
    result: str = ""
    target: str = ""
    met: bool | None = None
    checks: list[str] = field(default_factory=list)
    sound: bool = True

    def require(self, holds: bool, finding: str) -> None:
        self.checks.append(finding if holds else f"**FAILED** {finding}")
        self.sound &= bool(holds)

    def verify(self, network: Network, tolerance: float, *runs: Run) -> list[Residuals]:
        """Check each answer. Only a peer may have none."""
        found = []
        for run in runs:
            if run.finished:
                found.append(check(network, run.flow, run.price))
                passed = found[-1].worst <= allowed_residual(run, tolerance)
                self.require(passed, f"{run.solver}: {describe(found[-1], network)}")
            elif run.is_ours:
                self.require(False, f"{run.solver}: no flows")
        if len(found) == 2:
            self.checks.append(f"objectives differ by {abs(found[0].objective / found[1].objective - 1):.0e}")
        return found

    def markdown(self, row: str) -> str:
        met = {True: "yes", False: "**no**", None: ""}[self.met] if self.sound else "**unsound**"
        cells = [f"`{row}`", self.work, self.ours, self.beside, self.result, self.target, met, "; ".join(self.checks)]
        return f"| {' | '.join(cells)} |"


def allowed_residual(run: Run, tolerance: float) -> float:
    """Ours must meet the tolerance, but for rounding in the check's own sums.

    Peers stop by their own measures and print fewer digits, so they fail only if they solved some other problem.
    """
    return 1.01 * tolerance if run.is_ours else max(100 * tolerance, 1e-7)


def race(work: str, ours: Run, other: Run | None, times: float) -> Line:
    """Our run beside one that it should beat so many times over, if that was run."""
    line = Line(work, seconds(ours.seconds), "not run", target="faster" if times == 1 else f"{times:g} times faster")
    if other is not None:
        ratio, finished = other.seconds / ours.seconds, other.finished
        line.beside = f"{other.solver} {'' if finished else 'over '}{seconds(other.seconds)}"
        line.result = f"{'' if finished else 'at least '}{figure(ratio)} times as fast"
        line.met = ratio >= times if finished or ratio >= times else None
    return line


def slowdown(work: str, limited: Run, free: Run, times: float) -> Line:
    """A run with limits beside our own without them."""
    ratio = limited.seconds / free.seconds
    beside = f"without limits {seconds(free.seconds)}"
    result, target = f"{figure(ratio)} times as long", f"at most {times:g} times as long"
    return Line(work, seconds(limited.seconds), beside, result, target, ratio <= times)


def describe(found: Residuals, network: Network) -> str:
    text = f"gap {found.gap:.1e}, imbalance {found.imbalance:.0e}"
    if np.isfinite(network.links["max_flow"]).any():
        text += f", violation {found.violation:.0e}, complementarity {found.complementarity:.0e}"
    return text


def figure(value: float) -> str:
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def seconds(value: float) -> str:
    return f"{figure(value)} s"


def memory(peak_bytes: int) -> str:
    return f"{peak_bytes / 2**30:.2f} GiB"
