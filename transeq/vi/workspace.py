"""What the core remembers from one round of a column generation to the next."""

from functools import cached_property

import numpy as np

from transeq.vi.growing import GrowingProgram
from transeq.vi.structure import StructuredProblem

# The work of Newton's method, in entries read by coordinate descent. Forming its system costs this many for each
# product of two entries in a column, and factoring it costs the cube of its order over this.
FORMING_WORK = 1.0
FACTORING_SPEED = 200.0
# With constant costs, coordinate descent finds good columns far faster than the linear program, which finishes from
# this error, or after this many rounds.
LINEAR_ERROR = 1e-4
MOST_ROUNDS_BEFORE_LINEAR = 30


class Workspace:
    """Give the same one to the solve of each round. `descent_has_stalled` once `auto` has turned to Newton's method.

    Descent goes first again, in every round, once `newton_has_stood_still`.

    `has_linear_form` says that the model can also state a round as a linear program. `auto` then finishes with that,
    and never turns to Newton's method.
    """

    def __init__(self, has_linear_form: bool = False) -> None:
        self.has_linear_form = has_linear_form
        self.descent_has_stalled = False
        self.newton_has_stood_still = False
        self._wasted = 0.0

    @cached_property
    def program(self) -> GrowingProgram:
        """The linear program of the rounds so far, with its basis."""
        return GrowingProgram()

    def wants_linear_form(self, method: str, error: float, rounds: int) -> bool:
        """Whether to state the next round as a linear program, when this many have left this error."""
        if method == "auto":
            return self.has_linear_form and (error < LINEAR_ERROR or rounds > MOST_ROUNDS_BEFORE_LINEAR)
        return method == "highs"

    def note_miss(self, problem: StructuredProblem, work: float) -> None:
        """Coordinate descent has missed its tolerance. It has stalled once misses have cost as much as Newton would."""
        self._wasted += work
        # A load that only one variable adds to is a diagonal term, and no row of Newton's system.
        shared_loads = int((np.bincount(problem.columns.load) > 1).sum())
        order = min(problem.size, shared_loads)
        forming = FORMING_WORK * len(problem.columns.load) ** 2 / (problem.size + 1)
        factoring = float(order) ** 3 / FACTORING_SPEED
        self.descent_has_stalled |= self._wasted > forming + factoring
