"""The core: variational inequalities VI(f, S) with S = {Ax = b, Cx <= d, x in X}."""

from transeq.vi.problem import Point, Problem
from transeq.vi.residuals import Residuals
from transeq.vi.solution import Solution
from transeq.vi.solve import solve
from transeq.vi.structure import structured

__all__ = ["Point", "Problem", "Residuals", "Solution", "solve", "structured"]
