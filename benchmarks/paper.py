"""Rebuild Tables 1 to 3 of Sun's paper, beside the counts printed there.

    python benchmarks/paper.py [--draws 9] [--plot docs/images/convergence.png]

Every method stops on the paper's residual (8). The paper describes its two baselines without their formulas, so
`slack form` (after Zhang and Han) and `Armijo form` (after Zhou, Chen and Han) are reconstructions.
"""

import argparse
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq import vi
from transeq.arrays import Floats

M = np.array(
    [
        [0.726, -0.949, 0.266, -1.193, -0.504],
        [1.645, 0.678, 0.333, -0.217, -1.443],
        [-1.016, -0.225, 0.769, 0.943, 1.007],
        [1.063, 0.587, -1.144, 0.550, -0.548],
        [-0.256, 1.453, -1.073, 0.509, 1.026],
    ]
)
Q = np.array([5.308, 0.008, -0.938, 1.024, -1.312])
STARTS = [(0, 2.5, 2.5, 2.5, 2.5), (25, 0, 0, 0, 0), (10, 0, 0, 0, 0), (10, 0, 10, 0, 10)]
PRECISIONS = (1e-1, 1e-2, 1e-3, 1e-4)
LARGER_SIZES = [(60, 60), (100, 100)]
MOST_ITERATIONS = 100_000

# The paper gives four constants for the Armijo form, without their roles. These are the roles that they have here.
RELAXATION = 1.98
SHRINKING = 0.4  # of beta, in each cut of the search
STEEPEST = 0.6  # the bound on beta times the slope of f
EASING = 0.6  # beta is divided by this after a search with no cut, but never passes the paper's own

ADM = "Algorithm 3.1"
SLACK = "slack form*"
ARMIJO = "Armijo form*"
# The printed iterations: by rho, one for each start; by size, one for each precision.
PRINTED_41 = {
    10: {ADM: (9, 17, 12, 9), SLACK: (35, 38, 46, 35), ARMIJO: (31, 49, 21, 54)},
    20: {ADM: (6, 10, 7, 7), SLACK: (48, 51, 51, 50), ARMIJO: (45, 98, 20, 104)},
}
PRINTED_42 = {
    (5, 10): {ADM: (249, 306, 756, 843), SLACK: (312, 745, 1111, 2332)},
    (10, 15): {ADM: (297, 637, 1066, 1881), SLACK: (333, 959, 1572, 2564)},
    (20, 25): {ADM: (342, 857, 1589, 3016), SLACK: (355, 945, 2350, 3558)},
    (30, 40): {ADM: (371, 1125, 1319, 3368), SLACK: (438, 1444, 1788, 3194)},
}


@dataclass(frozen=True)
class Case:
    """A problem with the paper's start, its (beta, delta) for Algorithm 3.1 and the slack form, and its stop."""

    problem: vi.Problem
    start: Floats
    mu: float
    steps: tuple[float, float]
    slack_steps: tuple[float, float]
    norm: int  # how the lengths of r1, r2 and r3 are combined
    precision: float


class Mark(NamedTuple):
    """The residual after an iteration, and the values of f spent so far."""

    residual: float
    values: int


def example_41(rho: float, start: tuple[float, ...], mu: float = 0.03) -> Case:
    problem = vi.Problem(
        lambda x: M @ x + rho * np.arctan(x - 2) + Q,
        C=np.ones(5),
        d=10,
        lower=0.0,
        jacobian=lambda x: M + np.diag(rho / (1 + (x - 2) ** 2)),
    )
    return Case(problem, np.array(start, float), mu, (0.06, 1.35), (0.05 if rho == 10 else 0.06, 1.35), 2, 1e-6)


def example_42(m: int, n: int, seed: int) -> Case:
    """Demand is scaled to equal supply, and drawn again while the first market needs more than its limits allow."""
    rng = np.random.default_rng([m, n, seed])
    while True:
        supply = rng.uniform(0, 100, m)
        demand = rng.uniform(0, 100, n)
        demand *= supply.sum() / demand.sum()
        if demand[0] <= 0.1 * supply.sum():
            break
    c = rng.uniform(1, 100, m * n)
    h = rng.uniform(0.005, 0.01, m * n)
    sources = sparse.eye_array(m)
    problem = vi.Problem(
        lambda x: c + h * x,
        A=sparse.vstack([sparse.kron(sources, np.ones((1, n))), sparse.kron(np.ones((1, m)), sparse.eye_array(n))]),
        b=np.concatenate([supply, demand]),
        C=sparse.kron(sources, np.eye(1, n)),
        d=0.1 * supply,
        lower=0.0,
        jacobian=lambda _: h,
    )
    return Case(problem, np.zeros(m * n), 1 / h.max(), (0.4, 1.65), (0.2, 1.6), 1, PRECISIONS[-1])


class Meter:
    """Counts the values of f that a method takes from `problem`, and marks the residual of each of its points."""

    def __init__(self, case: Case) -> None:
        self.marks: list[Mark] = []
        self.problem = copy(case.problem)
        self.problem.f = self._counted
        self.At = case.problem.A.T.tocsr()
        self.Ct = case.problem.C.T.tocsr()
        self._case = case
        self._values = 0

    def r(self, w: vi.Point, fx: Floats, beta: float) -> vi.Point:
        """Equation (8)."""
        p = self.problem
        r2 = beta * (p.A @ w.x - p.b)
        r1 = w.x - p.project(w.x - beta * (fx - self.At @ (w.y - r2) + self.Ct @ w.z))
        return vi.Point(r1, r2, np.minimum(w.z, beta * (p.d - p.C @ w.x)))

    def mark(self, w: vi.Point, fx: Floats) -> vi.Residuals:
        lengths = [np.linalg.norm(part) for part in self.r(w, fx, self._case.steps[0])]
        self.marks.append(Mark(float(np.linalg.norm(lengths, self._case.norm)), self._values))
        return vi.Residuals(self.marks[-1].residual, 0.0, 0.0)

    def _counted(self, x: Floats) -> Floats:
        self._values += 1
        return self._case.problem.f(x)


def by_transeq(method: str, case: Case) -> list[Mark]:
    meter = Meter(case)
    paper = {"beta": case.steps[0], "delta": case.steps[1], "mu": case.mu} if method == "adm" else {}
    stop = {"tolerance": case.precision, "max_iterations": MOST_ITERATIONS, "measure": meter.mark}
    vi.solve(meter.problem, method, start=case.start, **stop, **paper)
    return meter.marks


def slack_form(case: Case) -> list[Mark]:
    """The same scheme, with a slack variable for each inequality."""
    p = case.problem
    n = p.size
    slacks = np.zeros(len(p.d))
    problem = vi.Problem(
        lambda x: np.concatenate([p.f(x[:n]), slacks]),
        A=sparse.block_array([[p.A, None], [p.C, sparse.eye_array(len(slacks))]]),
        b=np.concatenate([p.b, p.d]),
        lower=np.concatenate([p.lower, slacks]),
    )
    start = np.concatenate([case.start, slacks])
    return by_transeq("adm", replace(case, problem=problem, start=start, steps=case.slack_steps))


def armijo_form(case: Case) -> list[Mark]:
    """A step along (14), corrected by the change in f, with beta found by an Armijo search in place of mu."""
    meter = Meter(case)
    p = meter.problem
    beta = papers_beta = case.steps[0]
    w = p.origin()._replace(x=case.start)
    while True:
        fx = p.f(w.x)
        residual = meter.mark(w, fx).gap
        if not residual > case.precision or len(meter.marks) > MOST_ITERATIONS:
            break
        for cuts in count():
            trial_beta = beta * SHRINKING**cuts
            r = meter.r(w, fx, trial_beta)
            change = trial_beta * (fx - p.f(w.x - r.x))
            if np.linalg.norm(change) <= STEEPEST * np.linalg.norm(r.x):
                break
        beta = trial_beta

        Ar1 = p.A @ r.x
        along_x = r.x - change + beta**2 * (meter.At @ Ar1) - beta * (meter.Ct @ r.z)
        d = vi.Point(along_x, r.y - beta * Ar1, r.z + beta * (p.C @ r.x))
        descent = sum(part @ part for part in r) - r.x @ change
        step = RELAXATION * descent / sum(part @ part for part in d)
        w = vi.Point(p.project(w.x - step * d.x), w.y - step * d.y, np.maximum(w.z - step * d.z, 0.0))
        if not cuts:
            beta = min(beta / EASING, papers_beta)
    return meter.marks


METHODS: dict[str, Callable[[Case], list[Mark]]] = {
    ADM: partial(by_transeq, "adm"),
    SLACK: slack_form,
    ARMIJO: armijo_form,
    "adm-fast": partial(by_transeq, "adm-fast"),
    "newton": partial(by_transeq, "newton"),
}


def cost_of(marks: list[Mark], precision: float) -> tuple[float, float]:
    """The iterations and the values of f that first reached a precision; infinite if none did."""
    reached = ((iteration, mark.values) for iteration, mark in enumerate(marks) if mark.residual <= precision)
    return next(reached, (np.inf, np.inf))


def cell(cost: tuple[float, float], printed: int | None) -> str:
    ours = "not reached" if np.isinf(cost[0]) else f"{cost[0]:,.0f} ({cost[1]:,.0f})"
    return ours if printed is None else f"{ours} **{printed:,}**"


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_heading(title: str, *columns: object) -> None:
    print(f"\n### {title}\n")
    print_row(*columns)
    print_row(*["---"] * len(columns))


def table_41(number: int, rho: int) -> None:
    print_heading(f"Table {number}: Example 4.1, rho = {rho}, to 1e-6, by start", "method", *STARTS)
    rows = [(name, name, 0.03) for name in METHODS]
    rows.insert(1, (f"{ADM}, mu = 0.1", ADM, 0.1))
    for label, name, mu in rows:
        cases = [example_41(rho, start, mu) for start in STARTS]
        costs = [cost_of(METHODS[name](case), case.precision) for case in cases]
        print_row(label, *map(cell, costs, PRINTED_41[rho].get(label, [None] * 4)))


def table_42(draws: int) -> None:
    print_heading(f"Table 3: Example 4.2, medians of {draws} draws, by precision", "size", "method", *PRECISIONS)
    savings = {}
    for size in [*PRINTED_42, *LARGER_SIZES]:
        values = {}
        for name in METHODS if size in PRINTED_42 else (ADM, "adm-fast", "newton"):
            runs = [METHODS[name](example_42(*size, seed)) for seed in range(draws)]
            costs = np.median([[cost_of(marks, precision) for precision in PRECISIONS] for marks in runs], axis=0)
            values[name] = costs[-1, 1]
            print_row("{} x {}".format(*size), name, *map(cell, costs, PRINTED_42.get(size, {}).get(name, [None] * 4)))
        savings["{} x {}".format(*size)] = f"{values[ADM] / values['adm-fast']:.0f}"
    print_heading("Median values of f to 1e-4", "size", *savings)
    print_row(f"{ADM} over adm-fast", *savings.values())


def plot(path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    case = replace(example_42(30, 40, 0), precision=1e-6)
    for name, method in METHODS.items():
        residuals, values = zip(*method(case), strict=True)
        axes.loglog(values, np.minimum.accumulate(residuals), "--" if "*" in name else "-", label=name)
    axes.set(xlabel="values of f", ylabel="least residual so far", ylim=(1e-6, None))
    axes.set_title("Example 4.2, 30 sources and 40 markets", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(title="* reconstructed", frameon=False, loc="lower left", alignment="left")
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=9, help="seeded draws of each size of Example 4.2")
    parser.add_argument("--plot", type=Path, help="draw the convergence of one draw here, in place of the tables")
    options = parser.parse_args()
    if options.plot:
        plot(options.plot)
        return
    print("Each cell: iterations (values of f) **iterations printed in the paper**. * A reconstruction.")
    table_41(1, rho=10)
    table_41(2, rho=20)
    table_42(options.draws)


if __name__ == "__main__":
    main()
