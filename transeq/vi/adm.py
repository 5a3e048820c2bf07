"""Algorithm 3.1 of Min Sun, "A new alternating direction method for co-coercive variational inequality problems
with linear equality and inequality constraints". Numbers in brackets are the paper's equations.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.errors import Fault, InputError
from transeq.vi.modulus import Modulus
from transeq.vi.problem import Point, Problem, Steps
from transeq.vi.scaling import natural_step, row_norms, scale_rows, squared_norm

_DELTA = 1.6
_COUPLING = 2.0  # the default beta times the norm of the constraints
_FAIR_UNITS = 30.0  # a row within this factor of its best weight is left as it is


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
        self._At, self._Ct = problem.A.T.tocsr(), problem.C.T.tocsr()
        self._norm_CtC = squared_norm(problem.C)

    def iterate(self, w: Point, fx: Floats, beta: float, delta: float, mu: float) -> Iteration:
        tilde = self._predict(w, fx, beta, delta, mu)
        f_tilde = self._problem.f(tilde.x)
        return Iteration(tilde, f_tilde, self._correct(tilde, f_tilde, beta, delta, mu))

    def _predict(self, w: Point, fx: Floats, beta: float, delta: float, mu: float) -> Point:
        A, C = self._problem.A, self._problem.C
        e2 = beta * (A @ w.x - self._problem.b)
        e1, e3 = self._residual(w, fx, beta)  # (7)
        along_y = e2 - beta * (A @ e1)
        weight = 1 + beta**2 * self._norm_CtC
        alpha = (1 - beta / (4 * mu)) / weight  # (12)
        weighted = weight * (e1 @ e1 + e3 @ e3)
        eta = _ratio(delta * weighted, weighted + along_y @ along_y)  # (13)
        direction = Point(e1 - beta * (self._Ct @ e3), along_y, e3 + beta * (C @ e1))
        return self._move(w, eta * alpha, direction)  # (9) to (11)

    def _correct(self, w: Point, fx: Floats, beta: float, delta: float, mu: float) -> Point:
        A, C = self._problem.A, self._problem.C
        r2 = beta * (A @ w.x - self._problem.b)
        r1, r3 = self._residual(Point(w.x, w.y - r2, w.z), fx, beta)  # (8)
        Ar1 = A @ r1
        d = Point(
            r1 + beta**2 * (self._At @ Ar1) - beta * (self._Ct @ r3), r2 - beta * Ar1, beta * (C @ r1) + r3
        )  # (14)
        t = _ratio((1 - beta / (4 * mu)) * (r1 @ r1) + r2 @ r2 + r3 @ r3, sum(part @ part for part in d))  # (15)
        return self._move(w, delta * t, d)  # (16)

    def _residual(self, w: Point, fx: Floats, beta: float) -> tuple[Floats, Floats]:
        """The first and third parts of (7)."""
        problem = self._problem
        first = w.x - problem.project(w.x - beta * (fx - self._At @ w.y + self._Ct @ w.z))
        return first, np.minimum(w.z, beta * (problem.d - problem.C @ w.x))

    def _move(self, w: Point, length: float, direction: Point) -> Point:
        x, y, z = (part - length * change for part, change in zip(w, direction, strict=True))
        return Point(self._problem.project(x), y, np.maximum(z, 0.0))


def adm(problem: Problem, start: Point, settings: Settings) -> Steps:
    """Yield each intermediate point. A given beta is in the problem's own units, so the rows are then left alone."""
    fx = problem.f(start.x)
    step = natural_step(problem, start, fx) if settings.beta is None else settings.beta
    modulus = None if settings.mu else Modulus(problem, start.x, fx, step)
    mu = settings.mu or modulus.value
    if settings.beta is None:
        ceiling, y_weights, z_weights = _balance(problem, min(step, 2 * mu))
    else:
        ceiling, y_weights, z_weights = settings.beta, np.ones(len(start.y)), np.ones(len(start.z))
    algorithm = Algorithm(_weighted(problem, y_weights, z_weights))
    w = Point(start.x, start.y / y_weights, start.z / z_weights)
    while True:
        beta = ceiling if settings.beta and settings.mu else min(ceiling, 2 * mu)
        tilde, f_tilde, following = algorithm.iterate(w, fx, beta, settings.delta or _DELTA, mu)
        yield Point(tilde.x, tilde.y * y_weights, tilde.z * z_weights), f_tilde
        w, fx = following, problem.f(following.x)
        if modulus:
            modulus.observe(tilde.x, f_tilde)
            modulus.observe(w.x, fx)
            mu = modulus.value


def _balance(problem: Problem, beta: float) -> tuple[float, Floats, Floats]:
    rows = sparse.vstack([problem.A, problem.C], format="csr")
    if not rows.data.any():
        return np.inf, np.ones(len(problem.b)), np.ones(len(problem.d))
    weights = 1 / row_norms(rows)
    weights *= _COUPLING / (beta * squared_norm(scale_rows(rows, weights)) ** 0.5)
    return beta, weights[: len(problem.b)], weights[len(problem.b) :]


def _weighted(problem: Problem, y_weights: Floats, z_weights: Floats) -> Problem:
    from copy import copy

    weighted = copy(problem)
    weighted.A, weighted.b = scale_rows(problem.A, y_weights), problem.b * y_weights
    weighted.C, weighted.d = scale_rows(problem.C, z_weights), problem.d * z_weights
    return weighted


def _ratio(above: float, below: float) -> float:
    """(13) and (15) are 0/0 at a solution, where there is no step to take."""
    return float(above / below) if below > 0 else 0.0
