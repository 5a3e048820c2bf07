"""Problems with known answers, and the means to restate them."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from benchmarks import paper
from transeq import vi

METHODS = ("auto", "newton", "adm-fast", "adm")


@dataclass(frozen=True)
class Known:
    """f, its Jacobian (none for constant costs), the parts of S, and whichever of x, y and z are unique."""

    f: object
    jacobian: object = None
    parts: dict = field(default_factory=dict)
    x: object = None
    y: object = None
    z: object = None
    mu: float | None = None
    co_coercive: bool = True

    def problem(self, form=np.asarray):
        parts = {key: form(np.atleast_2d(part)) if key in "AC" else part for key, part in self.parts.items()}
        jacobian = self.jacobian and (lambda x: form(matrix) if (matrix := self.jacobian(x)).ndim == 2 else matrix)
        return vi.Problem(self.f, jacobian=jacobian, **parts)

    @property
    def methods(self):
        """Those that may be named for this problem."""
        return METHODS if callable(self.f) else (*METHODS, "highs")

    def in_units(self, amount, price, row=1.0):
        """The same problem with x times `amount`, f times `price` and each row times `row`."""
        factors = {"A": row, "C": row, "b": amount * row, "d": amount * row, "lower": amount, "upper": amount}
        return replace(
            self,
            f=(lambda x: price * self.f(x / amount)) if callable(self.f) else price * np.asarray(self.f),
            jacobian=self.jacobian and (lambda x: price / amount * self.jacobian(x / amount)),
            parts={key: part if key == "size" else np.multiply(part, factors[key]) for key, part in self.parts.items()},
        )


def affine(M, q, *, x=None, y=None, z=None, co_coercive=True, **parts):
    M, q = np.asarray(M, float), np.asarray(q, float)
    f = (lambda x: M @ x + q) if M.ndim == 2 else (lambda x: M * x + q)
    return Known(f, lambda _: M, {"size": len(q), **parts}, x, y, z, co_coercive=co_coercive)


def example_41(rho, x, **parts):
    """Example 4.1 of Sun's paper."""
    problem = paper.example_41(rho, paper.STARTS[0]).problem
    return Known(problem.f, problem.jacobian, {"lower": 0.0, **parts}, x)


def planted(seed, size=8, equations=2, limits=4, rank=None):
    """A random asymmetric, nonlinear, co-coercive problem, built around its solution, with a true modulus."""
    rng = np.random.default_rng(seed)
    rank = rank or size
    basis = np.linalg.qr(rng.standard_normal((size, size)))[0][:, :rank]
    turn = rng.standard_normal((rank, rank))
    core = np.diag(rng.uniform(0.5, 3, rank)) + 0.3 * (turn - turn.T)
    M, bend = basis @ core @ basis.T, rng.uniform(0, 1)
    # The modulus of a linear map is the least eigenvalue of the symmetric part of its inverse; inverses of moduli add.
    inverse = np.linalg.inv(core)
    mu = 1 / (2 / np.linalg.eigvalsh(inverse + inverse.T)[0] + bend)

    A, C = rng.standard_normal((equations, size)), rng.standard_normal((limits, size))
    x, y, z, push = rng.uniform(1, 4, size), rng.standard_normal(equations), rng.uniform(1, 2, limits), np.zeros(size)
    x[:2], push[:2] = (0.0, 5.0), (1.0, -1.0)
    z[::2] = 0.0
    q = A.T @ y - C.T @ z + push - M @ x - bend * np.arctan(x)
    parts = {"A": A, "b": A @ x, "C": C, "d": C @ x + (z == 0), "lower": 0.0, "upper": 5.0}
    return Known(
        lambda x: M @ x + bend * np.arctan(x) + q, lambda x: M + np.diag(bend / (1 + x**2)), parts, x, y, z, mu
    )


def lanes(sources, markets):
    """The rows that sum the flows out of each source, and those that sum the flows into each market."""
    return np.kron(np.eye(sources), np.ones(markets)), np.kron(np.ones(sources), np.eye(markets))


def _dantzig():
    """Dantzig's canneries (1963), at the distances of the GAMS model library."""
    out_of, into = lanes(2, 3)
    parts = {"A": into, "b": [325, 300, 275], "C": out_of, "d": [350, 600], "lower": 0.0}
    return Known([0.225, 0.153, 0.162, 0.225, 0.162, 0.126], None, parts, y=[0.225, 0.153, 0.126], z=[0, 0])


def _rock_paper_scissors():
    wins = np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])
    M = np.block([[0 * wins, wins], [-wins.T, 0 * wins]])
    return affine(M, np.zeros(6), A=lanes(2, 3)[0], b=[1, 1], lower=0.0, x=np.full(6, 1 / 3), co_coercive=False)


def _quartic_roads():
    """Times of 1 + x^4 and 16 + x^4 for 4 trips, of which at most 2 may take the first road."""
    parts = {"A": [1, 1], "b": [4], "C": [1, 0], "d": [2], "lower": 0.0}
    return Known(lambda x: np.array([1, 16]) + x**4, lambda x: 4 * x**3, parts, [2, 2], [32], [15])


ONES = np.ones(5)
SOLVABLE = {
    "example 4.1, rho 10": example_41(10, [1.769357, 1.824758, 1.818452, 1.808704, 1.825387], C=ONES, d=10),
    "example 4.1, rho 20": example_41(20, [1.892034, 1.905602, 1.905261, 1.900947, 1.907113], C=ONES, d=10),
    # From scipy's fsolve on f(x) = z, sum(x) = 10.
    "example 4.1, binding": example_41(10, [2.001069, 2.001114, 1.999858, 1.997313, 2.000646], C=-ONES, d=-10),
    "no constraints": affine([[2, 1], [-1, 2]], [-4, -3], x=[1, 2]),
    "only a box": affine([1, 1, 1], [2, -1, -9], lower=0.0, upper=3.0, x=[0, 1, 3]),
    "only equations": affine([1, 2], [0, 0], A=[1, 1], b=3, x=[2, 1], y=[2]),
    "only limits": affine([1, 1], [-3, -3], C=[[1, 1], [1, -1]], d=[2, 5], x=[1, 1], z=[2, 0]),
    "a fixed variable": affine([1, 1], [0, 0], A=[1, 1], b=5, lower=[4, 0], upper=[4, 9], x=[4, 1], y=[1]),
    "repeated and empty rows": affine([1, 2], [0, 0], A=[[1, 1], [2, 2], [0, 0]], b=[3, 6, 0], C=[0, 0], d=1, x=[2, 1]),
    "a limit that binds for nothing": affine([1, 1], [-1, -2], C=[1, 1], d=3, x=[1, 2], z=[0]),
    "nothing flows": affine([1, 1], [-2, 1], A=[1, -1], b=0, C=[1, 1], d=0, x=[0, 0], y=[-1.5], z=[0.5]),
    "two roads": affine(
        [0.1, 0.05], [10, 15], A=[1, 1], b=350, C=[1, 0], d=120, lower=0, x=[120, 230], y=[26.5], z=[4.5]
    ),
    "a prohibitive cost": affine([1, 1, 0], [1, 2, 1e12], A=[1, 1, 1], b=3, lower=0.0, x=[2, 1, 0], y=[3]),
    "a far bound": affine([1, 1], [1, 2], A=[1, 1], b=3, C=[1, 0], d=1e12, lower=0.0, upper=1e15, x=[2, 1], z=[0]),
    "quartic roads": _quartic_roads(),
    "constant costs": _dantzig(),
    "constant costs in a box": Known([1.0, -2.0], None, {"lower": -1.0, "upper": 4.0}, [-1, 4]),
    "planted": planted(0),
    "planted, singular": planted(1, rank=3),
    "rotation": affine([[0, 1], [-1, 0]], [-2, 1], x=[1, 2], co_coercive=False),
    "rock, paper, scissors": _rock_paper_scissors(),
}

INFEASIBLE = {
    "too little room": affine([1, 1], [1, 1], A=[1, 1], b=5, lower=0.0, upper=2.0),
    "rows that disagree": affine([1, 1], [0, 0], A=[[1, 1], [2, 2]], b=[1, 3]),
    "limits that cross": affine([1, 1], [0, 0], C=[[1, -1], [-1, 1]], d=[-1, -1]),
    "by a hair": affine([1, 2], [1, 1], A=[1, 1], b=1, C=np.eye(2), d=[0.5, 0.49999], lower=0.0),
    "an empty row": affine([1], [1], A=[0], b=1),
    "constant costs": Known([1.0, 2.0], None, {"A": [1, 1], "b": 5, "C": np.eye(2), "d": [2, 2]}),
    "rotation": affine([[0, 1], [-1, 0]], [1, 1], C=[1, 1], d=-1, lower=0.0),
}

UNBOUNDED = {
    "no rows": Known([1.0, -1.0], None, {"lower": 0.0}),
    "a negative cycle": Known([1.0, -2.0, 1.0], None, {"A": [1, -1, 0], "b": 1, "C": [0, 0, 1], "d": 4, "lower": 0.0}),
}

FORMS = {"dense": np.asarray, "sparse": sparse.coo_array}
