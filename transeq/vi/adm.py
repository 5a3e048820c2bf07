"""Algorithm 3.1 of Min Sun, "A new alternating direction method for co-coercive variational inequality problems
with linear equality and inequality constraints". Numbers in brackets are the paper's equations.

Each iteration takes two values of f, and only ever projects on X and on z >= 0. A predictor moves w = (x, y, z) along a
direction made from the natural residual, and a corrector does the same from there. Co-coercivity gives both their
lengths in closed form, so there is no line search, and the inequalities need no slack variables.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.errors import Fault, InputError
from transeq.vi.modulus import Estimate, Modulus
from transeq.vi.problem import Point, Problem, Steps
from transeq.vi.scaling import natural_step, norm, row_norms, scale_rows, squared_norm, with_transpose

DELTA = 1.6  # the relaxation, where it is not given: the paper's examples take 1.35 and 1.65
COUPLING = 1.5  # beta times the norm of the rows, where beta is not given
FAIR_UNITS = 100.0  # with mu given, rows that are all within this factor of their best weights are left alone
MOST_REBALANCING = 100.0  # the most by which one span may change beta, since it shows only where the run has been
SPANS = (*(32 * 2**k for k in range(11)), None)  # the last is endless, so Theorem 3.1 holds from its start


@dataclass(frozen=True)
class Settings:
    """The paper's parameters, each None where it is left to the method."""

    beta: float | None = None
    delta: float | None = None
    mu: float | None = None

    def __post_init__(self) -> None:
        for name, value, limit in ("beta", self.beta, np.inf), ("delta", self.delta, 2):
            if value is not None and not 0 < value < limit:
                raise InputError(Fault(f"{name} must lie between 0 and {limit}, and is {value}"))
        if self.mu is not None and not self.mu > 0:
            raise InputError(Fault(f"mu must be above 0, and is {self.mu}"))
        if self.beta is not None and self.mu is not None and self.beta >= 4 * self.mu:
            message = f"beta must be below 4 mu = {4 * self.mu:.6g}, and is {self.beta:.6g}"
            raise InputError(Fault(message, suggestion="Lower beta, or leave it out."))


class Iteration(NamedTuple):
    """The intermediate point, at which the paper tests for a solution, f there, and the next iterate."""

    tilde: Point
    f_tilde: Floats
    following: Point


class Algorithm:
    """Steps 1 to 3, for one problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._A, self._At = with_transpose(problem.A)
        self._C, self._Ct = with_transpose(problem.C)
        self._norm_CtC = squared_norm(problem.C)

    def iterate(self, w: Point, fx: Floats, beta: float, delta: float, mu: float) -> Iteration:
        tilde = self._predict(w, fx, beta, delta, mu)
        f_tilde = self._problem.f(tilde.x)
        return Iteration(tilde, f_tilde, self._correct(tilde, f_tilde, beta, delta, mu))

    def _predict(self, w: Point, fx: Floats, beta: float, delta: float, mu: float) -> Point:
        A, C = self._A, self._C
        e2 = beta * (A @ w.x - self._problem.b)
        e1, e3 = self._residual(w, fx, beta)  # (7)
        along_y = e2 - beta * (A @ e1)
        weight = 1 + beta**2 * self._norm_CtC
        alpha = (1 - beta / (4 * mu)) / weight  # (12)
        weighted = weight * _squares(e1, e3)
        eta = _ratio(delta * weighted, weighted + _squares(along_y))  # (13)
        direction = Point(e1 - beta * (self._Ct @ e3), along_y, e3 + beta * (C @ e1))
        return self._move(w, eta * alpha, direction)  # (9) to (11)

    def _correct(self, w: Point, fx: Floats, beta: float, delta: float, mu: float) -> Point:
        A, C = self._A, self._C
        r2 = beta * (A @ w.x - self._problem.b)
        r1, r3 = self._residual(Point(w.x, w.y - r2, w.z), fx, beta)  # (8)
        Ar1 = A @ r1
        along_x = r1 + beta**2 * (self._At @ Ar1) - beta * (self._Ct @ r3)
        d = Point(along_x, r2 - beta * Ar1, beta * (C @ r1) + r3)  # (14)
        t = _ratio((1 - beta / (4 * mu)) * _squares(r1) + _squares(r2, r3), _squares(*d))  # (15)
        return self._move(w, delta * t, d)  # (16)

    def _residual(self, w: Point, fx: Floats, beta: float) -> tuple[Floats, Floats]:
        """The first and third parts of (7)."""
        problem = self._problem
        first = w.x - problem.project(w.x - beta * (fx - self._At @ w.y + self._Ct @ w.z))
        return first, np.minimum(w.z, beta * (problem.d - self._C @ w.x))

    def _move(self, w: Point, length: float, direction: Point) -> Point:
        x, y, z = (part - length * change for part, change in zip(w, direction, strict=True))
        return Point(self._problem.project(x), y, np.maximum(z, 0.0))


def adm(problem: Problem, start: Point, settings: Settings) -> Steps:
    """Each intermediate point, with the value of f there.

    One beta serves both x and the multipliers, so the algorithm is slow unless the rows are in suitable units. Where
    the settings leave room, the rows are weighted to suit, and weighted again after spans that double in length.
    """
    fx = problem.f(start.x)
    step = settings.beta or natural_step(problem, start, fx)
    modulus = Modulus(settings.mu) if settings.mu else Estimate(problem, start.x, fx, step)
    run = partial(_run, delta=settings.delta or DELTA, modulus=modulus)
    if settings.beta:
        return run(problem, start, settings.beta, most=4 if settings.mu else 2)
    rows = sparse.vstack([problem.A, problem.C], format="csr")
    step = min(step, 2 * modulus.value)
    unit_weights = _unit_weights(rows)
    if settings.mu and (np.abs(np.log(unit_weights / step)) < np.log(FAIR_UNITS)).all():
        rows_norm = squared_norm(rows) ** 0.5
        beta = min(2 * settings.mu, COUPLING / rows_norm if rows_norm else np.inf)
        return run(problem, start, beta if beta < np.inf else step)
    return _reweighted(problem, start, step, unit_weights, modulus, run)


def _reweighted(
    problem: Problem, w: Point, step: float, unit_weights: Floats, modulus: Modulus, run: Callable[..., Steps]
) -> Steps:
    for span in SPANS:
        y_weights, z_weights = np.split(unit_weights / step, [len(w.y)])
        first = last = Point(w.x, w.y / y_weights, w.z / z_weights)
        for last, fx in islice(run(_weighted(problem, y_weights, z_weights), first, step), span):
            w = Point(last.x, last.y * y_weights, last.z * z_weights)
            yield w, fx
        step = min(step * _imbalance(first, last), 2 * modulus.value)


def _run(problem: Problem, w: Point, beta: float, *, delta: float, modulus: Modulus, most: float = 2) -> Steps:
    """Step 4 takes each beta_k as `beta`, or as `most` times mu if that is less."""
    algorithm = Algorithm(problem)
    while True:
        fx = problem.f(w.x)
        modulus.observe(w.x, fx)
        beta_k = min(beta, most * modulus.value)
        tilde, f_tilde, w = algorithm.iterate(w, fx, beta_k, delta, modulus.value)
        yield tilde, f_tilde
        modulus.observe(tilde.x, f_tilde)


def _unit_weights(rows: sparse.csr_array) -> Floats:
    """Weights that give all rows one length, and suit a beta of 1."""
    weights = 1 / row_norms(rows)
    weighted_norm = squared_norm(scale_rows(rows, weights)) ** 0.5 or 1.0
    return weights * (COUPLING / weighted_norm)


def _weighted(problem: Problem, y_weights: Floats, z_weights: Floats) -> Problem:
    weighted = copy(problem)
    weighted.A = scale_rows(problem.A, y_weights)
    weighted.b = problem.b * y_weights
    weighted.C = scale_rows(problem.C, z_weights)
    weighted.d = problem.d * z_weights
    return weighted


def _imbalance(first: Point, last: Point) -> float:
    """A factor on beta that goes half-way to making x and the multipliers move equally far."""
    of_x, of_y, of_z = (norm(end - start) for start, end in zip(first, last, strict=True))
    if not (of_y or of_z):
        return MOST_REBALANCING
    half_way = (of_x / np.hypot(of_y, of_z)) ** 0.5
    return float(np.clip(half_way, 1 / MOST_REBALANCING, MOST_REBALANCING))


def _squares(*vectors: Floats) -> float:
    return sum(float(vector @ vector) for vector in vectors)


def _ratio(above: float, below: float) -> float:
    """(13) and (15) are 0/0 at a solution, where there is no step to take."""
    return above / below if below > 0 else 0.0
