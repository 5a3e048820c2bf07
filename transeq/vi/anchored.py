"""Block descent, for relaxed problems in which most variables are anchored by a curve of their own.

In traffic, each elastic pair is such a variable: its demand curve is far steeper than its route, so a few passes settle
it. The other variables are coupled. They feel only loads that they share, and take hundreds of passes, but they are
few. So the two take turns, as in the block Gauss-Seidel method: many passes over the coupled variables alone, and then
one sweep over all.

This module loads numba, so it is imported only when the method runs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from transeq.arrays import Flags, Floats, Ints
from transeq.vi.descent import AugmentedLagrangian, Stepped, work_of_a_pass
from transeq.vi.descent.kernel import tangents_at
from transeq.vi.problem import Point
from transeq.vi.structure import Columns, CompiledCurves, StructuredProblem

# A variable is anchored if its own curves' cost changes by this share of itself across the variable's box.
ANCHORING = 0.1
# Blocks pay once a pass reads this many entries, and the coupled variables have no more than this share of them.
LEAST_ENTRIES = 20_000
MOST_COUPLED = 0.5

# The sweeps of one round, and the steps in the multipliers among which they are shared.
MOST_SWEEPS = 12
MOST_STEPS = 4
# Before each sweep, the coupled variables get the work of this many sweeps, and this share of the gap that is allowed.
COUPLED_WORK = 1.0
COUPLED_GAP = 0.5
# A further step in the multipliers pays if the last one shrank to this share.
PAYING = 0.7


@dataclass(frozen=True)
class Blocks:
    """Which variables of the `problem` are anchored, and which loads are curves that only one variable adds to."""

    problem: StructuredProblem
    is_anchored: Flags
    is_own: Flags

    @classmethod
    def of(cls, problem: StructuredProblem) -> Self | None:
        """None unless anchored variables make up most of a large problem."""
        entries = len(problem.columns.load)
        curves = len(problem.v)
        if entries < LEAST_ENTRIES or curves < (1 - MOST_COUPLED) * problem.size:
            return None
        is_own = np.bincount(problem.columns.load, minlength=curves + len(problem.d)) == 1
        is_own[curves:] = False
        assert problem.curves.compiled is not None
        tangents = tangents_at(problem.curves.compiled, problem.v)
        own_costs = np.pad(tangents["cost"], (0, len(problem.d))) * is_own
        own_slopes = np.pad(tangents["slope"], (0, len(problem.d))) * is_own
        change = np.abs(problem.adds @ own_slopes) * (problem.upper - problem.lower)
        is_anchored = change > ANCHORING * np.abs(problem.adds @ own_costs)
        coupled_entries = np.diff(problem.columns.first)[~is_anchored].sum()
        return cls(problem, is_anchored, is_own) if 0 < coupled_entries <= MOST_COUPLED * entries else None

    @cached_property
    def shared_loads(self) -> Ints:
        """The curves that the coupled variables add to, and all the rows."""
        problem = self.problem
        is_shared = np.zeros(len(self.is_own), bool)
        is_shared[problem.adds[~self.is_anchored].indices] = True
        is_shared[len(problem.v) :] = True
        return np.flatnonzero(is_shared)

    @cached_property
    def coupled(self) -> StructuredProblem:
        """The problem in the coupled variables alone, on the `shared_loads`."""
        problem = self.problem
        variables = np.flatnonzero(~self.is_anchored)
        adds = problem.adds[variables]
        place = np.zeros(len(self.is_own), np.uint32)
        place[self.shared_loads] = np.arange(len(self.shared_loads))
        columns = Columns(
            first=adds.indptr.astype(np.uint32),
            load=place[adds.indices],
            adds=adds.data,
            pays=np.zeros(0) if problem.pays is problem.adds else problem.pays[variables].data,
            fixed=problem.columns.fixed[variables],
        )
        kept = self.shared_loads[self.shared_loads < len(problem.v)]
        compiled = problem.curves.compiled
        assert compiled is not None
        curves = _SomeCurves(compiled._replace(table=compiled.table[kept]))
        lower = problem.lower[variables]
        upper = problem.upper[variables]
        return StructuredProblem(columns, curves, problem.v[kept], b=problem.b, d=problem.d, lower=lower, upper=upper)

    def settled(self, point: Point) -> Floats:
        """x after a sweep over the anchored variables, while the others and the multipliers stand still."""
        problem = self.problem
        rows = len(point.z)
        lagrangian = AugmentedLagrangian(problem, point, np.zeros(rows), np.full(rows, np.inf))
        lower = np.where(self.is_anchored, problem.lower, point.x)
        upper = np.where(self.is_anchored, problem.upper, point.x)
        lagrangian.minimise(lower, upper, np.zeros(0), 0.0, 0.0)
        return lagrangian.x


def block_steps(blocks: Blocks, start: Point, tolerance: float) -> Stepped:
    """Step a relaxed problem's multipliers for as long as that pays."""
    problem = blocks.problem
    relaxation = problem.relaxation
    assert relaxation is not None
    lagrangian = _BlockLagrangian(blocks, start)
    target = tolerance * relaxation.total_cost

    sweeps_left = MOST_SWEEPS
    last_step = np.inf
    multipliers = start.z
    for _ in range(MOST_STEPS):
        lagrangian.rows["multiplier"] = multipliers
        sweeps = lagrangian.take_turns(sweeps_left, target)
        sweeps_left -= sweeps
        multipliers = lagrangian.next_multipliers()
        step = float((lagrangian.excess_behind(multipliers) / relaxation.sizes).max(initial=0.0))
        if sweeps_left < sweeps or not tolerance < step < PAYING * last_step:
            break
        last_step = step
    allowed = MOST_SWEEPS * (1 + COUPLED_WORK) * work_of_a_pass(problem)
    return Stepped(lagrangian.point(multipliers), lagrangian.rows["multiplier"].copy(), allowed)


class _BlockLagrangian(AugmentedLagrangian):
    """With a second, small one, for the coupled variables and the loads that they add to."""

    def __init__(self, blocks: Blocks, start: Point) -> None:
        problem = blocks.problem
        relaxation = problem.relaxation
        assert relaxation is not None
        super().__init__(problem, start, relaxation.penalty, relaxation.highest)
        self._dilution = relaxation.dilution
        self._coupled = np.flatnonzero(~blocks.is_anchored)
        self._part = blocks.coupled
        self._shared = blocks.shared_loads
        start_of_part = start._replace(x=start.x[self._coupled])
        self._inner = AugmentedLagrangian(self._part, start_of_part, relaxation.penalty, relaxation.highest)

    def take_turns(self, most_sweeps: int, target: float) -> int:
        """Until a sweep meets a gap within the `target`. Returns the sweeps that were made."""
        problem = self._problem
        sweeps = 0
        gap = np.inf
        while sweeps < most_sweeps and gap > target:
            self._balance_coupled(COUPLED_GAP * target)
            gap, _ = self.minimise(problem.lower, problem.upper, self._dilution, 0.0, target)
            sweeps += 1
        return sweeps

    def _balance_coupled(self, target: float) -> None:
        inner = self._inner
        loads = self._loads.tangents["load"]
        inner_loads = inner._loads.tangents["load"]
        inner.rows[:] = self.rows
        inner.x[:] = self.x[self._coupled]
        inner_loads[:] = loads[self._shared]
        dilution = self._dilution[self._coupled] if len(self._dilution) else self._dilution
        budget = COUPLED_WORK * work_of_a_pass(self._problem)
        inner.minimise(self._part.lower, self._part.upper, dilution, budget, target)
        self.x[self._coupled] = inner.x
        loads[self._shared] = inner_loads


@dataclass(frozen=True)
class _SomeCurves:
    compiled: CompiledCurves
    has_slopes = True

    def values(self, loads: Floats) -> Floats:
        return np.array(tangents_at(self.compiled, loads)["cost"])

    def slopes(self, loads: Floats) -> Floats:
        return np.array(tangents_at(self.compiled, loads)["slope"])
