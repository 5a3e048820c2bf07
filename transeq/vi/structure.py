"""Problems whose costs have the structure f(x) = fixed + P^T g(v + D x).

Each variable adds to a few loads, v + D x. Each load has a cost, given by its own rising curve g, and a variable pays
for the loads in its column of P. So a change in one variable reaches only a few curves, which makes coordinate descent
cheap, and the Jacobian P^T diag(g') D can be left as its factors. Where P is D, f is a gradient.

The rows of Ax = b and Cx <= d are loads too, and their multipliers are those loads' costs. They are therefore stored
with D, after its curves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.matrices import as_matrix
from transeq.vi.problem import Factored, Matrix, Problem, as_vector


class Columns(NamedTuple):
    """The columns of [D; A; C] and of [P; A; C], on one sparsity pattern, with each variable's fixed cost."""

    first: Ints  # (variables + 1,) where each column's entries begin
    load: Ints  # (entries,) the curve, equation or inequality of each entry
    adds: Floats  # (entries,) what a unit of the variable adds to that load
    pays: Floats  # (entries,) what it pays of that load's cost; empty where this equals `adds`
    fixed: Floats  # (variables,)


class CompiledCurves(NamedTuple):
    """Curves that a kernel can evaluate: a table with a record for each, and the address of a `jit.Callback`.

    Given a record and a load, the callback writes the cost, its slope, and how far that tangent may be followed.
    """

    table: np.ndarray[Any, Any]
    callback: int


class LoadCurves(Protocol):
    """g. Curves that are not `compiled` may each depend on all the loads, and then have a matrix of slopes."""

    @property
    def has_slopes(self) -> bool: ...

    @property
    def compiled(self) -> CompiledCurves | None: ...

    def values(self, loads: Floats) -> Floats: ...

    def slopes(self, loads: Floats) -> Floats | sparse.csr_array: ...


@dataclass(frozen=True)
class Relaxation:
    """Asks for steps of the method of multipliers, in place of a point that meets Cx <= d.

    A restricted master problem may lack the columns to meet its inequalities, but each such step has a solution all the
    same, and raises the multipliers that draw the missing columns in. See `lagrangian.py`.

    Attributes:
        penalty: How fast each inequality's multiplier rises with its excess.
        highest: The most that each multiplier may be. It is finite where the inequality may be broken at that price.
        sizes: What each inequality's excess is judged against.
        breaches: From the excesses and the multipliers, the violation and the complementarity.
        total_cost: What the gap is judged against.
        dilution: Each variable's own cost as a share of `total_cost`, or nothing. A variable whose move would cost more
            than that total is judged against its own cost, so that a far value cannot hide the errors of the others.
        work: How many entries of D it pays to read before new columns are sought.
    """

    penalty: Floats
    highest: Floats
    sizes: Floats
    breaches: Callable[[Floats, Floats], tuple[float, float]]
    total_cost: float
    dilution: Floats
    work: float


class StructuredProblem(Problem):
    """A problem given by its `columns`, and by the `curves` g with their loads `v` at x = 0.

    Only a problem with a `relaxation` may have variables pay for an inequality by other weights than it counts them.
    Such a problem has a finite box and no equations. The matrices are cut from the columns when a method first needs
    them, which coordinate descent never does.
    """

    def __init__(
        self,
        columns: Columns,
        curves: LoadCurves,
        v: Floats,
        *,
        b: Floats,
        d: Floats,
        lower: Floats,
        upper: Floats,
        relaxation: Relaxation | None = None,
    ) -> None:
        self.columns = columns
        self.curves = curves
        self.v = v
        self.relaxation = relaxation
        self.size = len(columns.fixed)
        self.b = b
        self.d = d
        self.lower = lower
        self.upper = upper
        if not curves.has_slopes:
            self.jacobian = None  # type: ignore[assignment,method-assign]
        self.projection = None
        self.scales = None
        self.costs = None

    def loads(self, x: Floats) -> Floats:
        """v + D x, then A x, then C x."""
        loads: Floats = self.adds.T @ x
        loads[: len(self.v)] += self.v
        return loads

    def reduced_costs(self, x: Floats, z: Floats) -> Floats:
        """f(x) plus what each variable pays of the multipliers z."""
        curve_costs = self.curves.values(self.loads(x)[: len(self.v)])
        load_costs = np.concatenate([curve_costs, np.zeros(len(self.b)), z])
        return np.asarray(self.columns.fixed + self.pays @ load_costs)

    @cached_property
    def D(self) -> sparse.csr_array:
        return _rows_of(self.adds, 0, len(self.v))

    @cached_property
    def P(self) -> sparse.csr_array:
        """D itself, where they are equal."""
        return self._unless_equal(self.D, 0)

    @cached_property
    def A(self) -> sparse.csr_array:
        return _rows_of(self.adds, len(self.v), len(self.b))

    @cached_property
    def C(self) -> sparse.csr_array:
        return _rows_of(self.adds, len(self.v) + len(self.b), len(self.d))

    @cached_property
    def C_paid(self) -> sparse.csr_array:
        """The weights by which the variables pay for the inequalities: C itself, where they are equal."""
        return self._unless_equal(self.C, len(self.v) + len(self.b))

    # These are methods, since a function held as an attribute would keep the columns alive in a cycle.
    def f(self, x: Floats) -> Floats:
        curve_costs = self.curves.values(self.v + self.D @ x)
        return np.asarray(self.columns.fixed + self._P_transposed @ curve_costs)

    def jacobian(self, x: Floats) -> Factored | sparse.csr_array:
        slopes = self.curves.slopes(self.v + self.D @ x)
        if slopes.ndim == 1 and self.P is self.D:
            return Factored(self.D, slopes, np.zeros(self.size))
        if slopes.ndim == 1:
            slopes = sparse.diags_array(slopes)
        return self._P_transposed @ slopes @ self.D

    @cached_property
    def _P_transposed(self) -> sparse.csr_array:
        return self.P.T.tocsr()

    @cached_property
    def adds(self) -> sparse.csr_array:
        """(variables, loads). It shares its pattern with `pays`, so its entries must never be sorted in place."""
        return self._by_variable(self.columns.adds)

    @cached_property
    def pays(self) -> sparse.csr_array:
        """(variables, loads): `adds` itself, where they are equal."""
        return self._by_variable(self.columns.pays) if len(self.columns.pays) else self.adds

    def _by_variable(self, entries: Floats) -> sparse.csr_array:
        """(variables, loads), sharing the columns' memory."""
        indices = self.columns.load.view(np.int32)
        pointers = self.columns.first.view(np.int32)
        shape = self.size, len(self.v) + len(self.b) + len(self.d)
        return sparse.csr_array((entries, indices, pointers), shape)

    def _unless_equal(self, added: sparse.csr_array, start: int) -> sparse.csr_array:
        if self.pays is self.adds:
            return added
        paid = _rows_of(self.pays, start, added.shape[0])
        return paid if (paid != added).nnz else added


def structured(
    curve: Callable[[float, Floats], tuple[float, float]],
    parameters: ArrayLike,
    *,
    D: Matrix = None,
    P: Matrix = None,
    v: ArrayLike = 0.0,
    fixed: ArrayLike = 0.0,
    A: Matrix = None,
    b: ArrayLike | None = None,
    C: Matrix = None,
    d: ArrayLike | None = None,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
) -> Problem:
    """The problem with costs f(x) = fixed + P^T g(v + D x). Every method solves it, and coordinate descent needs it.

    Args:
        curve: From a load and its row of `parameters`, the cost and its slope. It is compiled with numba.
        parameters: A row for each curve, or a number for each.
        D: What a unit of each variable adds to each curve's load. By default each variable has a curve of its own.
        P: What each variable pays of each curve's cost. By default it is D.
        v: Each curve's load at x = 0.
        fixed: Each variable's constant cost.
        A, b, C, d, lower, upper: The set S, as for `Problem`.
    """
    from transeq.vi.descent.own_curves import OwnCurves

    curves = OwnCurves(curve, parameters)
    adds = sparse.eye_array(len(curves), format="csr") if D is None else as_matrix(D)
    pays = adds if P is None else as_matrix(P)
    if adds.shape[0] != len(curves) or pays.shape != adds.shape:
        raise ValueError(f"D and P must have one shape, with a row for each of the {len(curves)} rows of parameters")
    loads = as_vector("v", v, len(curves))
    if not all(np.isfinite(part).all() for part in (adds.data, pays.data, loads)):
        raise ValueError("D, P and v must be finite")
    size = adds.shape[1]
    for name, rows in ("A", A), ("C", C):
        if rows is not None and np.shape(rows)[-1:] != (size,):
            source = "parameters has a row" if D is None else "D has a column"
            raise ValueError(f"{name} must have {size} columns, since {source} for each variable")
    linear = Problem(as_vector("fixed", fixed, size), A=A, b=b, C=C, d=d, lower=lower, upper=upper)
    return with_curves(linear, curves, adds, pays, loads)


def with_curves(
    linear: Problem, curves: LoadCurves, D: sparse.csr_array, P: sparse.csr_array, v: Floats
) -> StructuredProblem:
    """The problem whose costs are those of `linear`, which are constant, plus P^T g(v + D x)."""
    assert linear.costs is not None
    adds = sparse.vstack([D, linear.A, linear.C])
    pays = sparse.vstack([P, linear.A, linear.C])
    # As one complex matrix, the two share a sparsity pattern.
    both = sparse.csc_array(adds + 1j * pays)
    columns = Columns(
        first=both.indptr.astype(np.uint32),
        load=both.indices.astype(np.uint32),
        adds=both.data.real.copy(),
        pays=np.zeros(0) if P is D else both.data.imag.copy(),
        fixed=linear.costs,
    )
    return StructuredProblem(columns, curves, v, b=linear.b, d=linear.d, lower=linear.lower, upper=linear.upper)


def _rows_of(by_variable: sparse.csr_array, start: int, count: int) -> sparse.csr_array:
    rows = by_variable[:, start : start + count].T.tocsr()
    rows.eliminate_zeros()
    return rows
