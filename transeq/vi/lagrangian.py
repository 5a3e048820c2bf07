"""One step of the method of multipliers, stated as an ordinary problem so that any method can take it.

The method (Hestenes 1969; Powell 1969; for inequalities, Rockafellar 1976) lets each inequality give way. From the last
multipliers z0, an excess raises its multiplier at the rate `penalty`:

    z = clip(z0 + penalty * (C x - d), 0, highest).

A step finds the x that is in equilibrium under those multipliers. That has a solution even where no x meets C x <= d,
and repeated steps converge to the true multipliers where one does.

The clip is not smooth, so the step is lifted to a problem in (x, s, e), where s is how far each inequality gives and e
is the excess of a soft one that is paid for at its `highest` price:

    C x - s - e <= d,    s costs z0 + penalty * s,    e >= 0 costs highest.
"""

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.vi.problem import Factored, Point, Problem
from transeq.vi.residuals import Residuals
from transeq.vi.structure import StructuredProblem

# A multiplier is only a trace if it is below this share of what its inequality's slack takes off it.
TRACE = 1e-6


def relative_gap(problem: StructuredProblem, x: Floats, reduced_costs: Floats) -> float:
    """What moving every variable to its better bound would save at these costs, as a share of the total cost."""
    assert problem.relaxation is not None
    dilution = problem.relaxation.dilution
    distance = x - np.where(reduced_costs > 0, problem.lower, problem.upper)
    if len(dilution):
        distance /= np.maximum(1.0, dilution * np.abs(distance))
    return float(reduced_costs @ distance) / problem.relaxation.total_cost


def without_traces(z: Floats, unclipped: Floats) -> Floats:
    """An interior point leaves a trace of a multiplier on every inequality, even where the step's rule gives none."""
    return np.where(z < -TRACE * unclipped, 0.0, z)


def steepest_slope(problem: StructuredProblem) -> float:
    """A bound on the norm of f's Jacobian over the box, for convex curves. Its inverse is a co-coercivity modulus."""
    middle = (problem.upper + problem.lower) / 2
    radius = (problem.upper - problem.lower) / 2
    if problem.curves.compiled is not None:
        sizes = abs(problem.D)
        highest_loads = problem.v + problem.D @ middle + sizes @ radius
        slopes = problem.curves.slopes(highest_loads)
        row_sums = sizes.T @ (slopes * sizes.sum(axis=1))
        if row_sums.any():
            return float(row_sums.max())
    # Constant costs have any modulus, and this one makes a step as long as the box.
    largest_cost = np.abs(problem.columns.fixed).max(initial=0.0)
    return float(largest_cost / (radius.max(initial=0.0) or 1.0)) or 1.0


class MultiplierStep:
    """The step of a relaxed problem from the multipliers `last`, as the lifted `problem`.

    With a `slope`, s is measured in the units that make its cost that steep. A method with one step length for all
    variables is then not held back by a high penalty.
    """

    def __init__(self, relaxed: StructuredProblem, last: Floats, slope: float | None = None) -> None:
        assert relaxed.relaxation is not None
        self._relaxed = relaxed
        self._relaxation = relaxed.relaxation
        self._last = last
        self._penalty = relaxed.relaxation.penalty
        self._soft = np.flatnonzero(np.isfinite(relaxed.relaxation.highest))
        self._unit = np.ones(len(last)) if slope is None else np.sqrt(slope / self._penalty)
        self._x = slice(relaxed.size)
        self._s = slice(relaxed.size, relaxed.size + len(last))
        # The lifted problem charges C^T z. What the variables pay beyond that goes into its costs.
        self._surcharge = None if relaxed.C_paid is relaxed.C else (relaxed.C_paid - relaxed.C).T.tocsr()
        self.problem = self._lifted_problem()

    def lifted(self, point: Point) -> Point:
        """The point of the lifted problem that stands for this x and z."""
        given = (point.z - self._last) / self._penalty
        excess = self._relaxed.C @ point.x - self._relaxed.d - given
        paid_excess = np.maximum(excess[self._soft], 0.0)
        return point._replace(x=np.concatenate([point.x, given / self._unit, paid_excess]))

    def restored(self, lifted: Point) -> Point:
        x = lifted.x[self._x]
        z = np.minimum(lifted.z, self._relaxation.highest)
        unclipped = self._last + self._penalty * (self._relaxed.C @ x - self._relaxed.d)
        return Point(x, lifted.y, without_traces(z, unclipped))

    def residuals(self, lifted: Point, fx: Floats) -> Residuals:
        """In the relaxation's terms, so that one tolerance serves this step and the model that asked for it."""
        relaxed = self._relaxed
        x, _, z = self.restored(lifted)
        reduced_costs = fx[self._x] + z @ relaxed.C
        if self._surcharge is not None:
            z_within_fx = fx[self._s] / self._unit
            reduced_costs += self._surcharge @ (z - z_within_fx)
        given = (z - self._last) / self._penalty
        excess = relaxed.C @ x - relaxed.d - given
        violation, complementarity = self._relaxation.breaches(excess, z)
        return Residuals(relative_gap(relaxed, x, reduced_costs), violation, complementarity)

    def _lifted_problem(self) -> Problem:
        relaxed = self._relaxed
        rows = len(relaxed.d)
        soft = len(self._soft)
        identity = sparse.eye_array(rows, format="csr")
        return Problem(
            self._costs,
            C=sparse.hstack([relaxed.C, -identity * self._unit, -identity[:, self._soft]], format="csr"),
            d=relaxed.d,
            lower=np.concatenate([relaxed.lower, np.full(rows, -np.inf), np.zeros(soft)]),
            upper=np.concatenate([relaxed.upper, np.full(rows + soft, np.inf)]),
            jacobian=None if relaxed.jacobian is None else self._jacobian,
        )

    def _costs(self, lifted: Floats) -> Floats:
        z = self._last + self._penalty * self._unit * lifted[self._s]
        costs = self._relaxed.f(lifted[self._x])
        if self._surcharge is not None:
            costs += self._surcharge @ z
        return np.concatenate([costs, z * self._unit, self._relaxation.highest[self._soft]])

    def _jacobian(self, lifted: Floats) -> Factored | sparse.csr_array:
        assert self._relaxed.jacobian is not None
        size = len(lifted)
        diagonal = np.zeros(size)
        diagonal[self._s] = self._penalty * self._unit**2
        of_x = self._relaxed.jacobian(lifted[self._x])
        if isinstance(of_x, Factored):
            if self._surcharge is None:
                return Factored(_padded(of_x.D, of_x.D.shape[0], size), of_x.slopes, diagonal)
            of_x = of_x.D.T @ sparse.diags_array(of_x.slopes) @ of_x.D
        if self._surcharge is not None:
            of_s = self._surcharge @ sparse.diags_array(self._penalty * self._unit)
            of_x = sparse.hstack([of_x, of_s])
        return _padded(of_x.tocsr(), size, size) + sparse.diags_array(diagonal)


def _padded(matrix: sparse.csr_array, rows: int, columns: int) -> sparse.csr_array:
    """With empty rows and columns after its own, and sharing its memory."""
    pointers = np.pad(matrix.indptr, (0, rows - matrix.shape[0]), "edge")
    return sparse.csr_array((matrix.data, matrix.indices, pointers), (rows, columns))
