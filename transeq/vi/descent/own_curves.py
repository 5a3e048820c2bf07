"""Curves from a function of the user's own, compiled so that coordinate descent can call it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from transeq.arrays import Floats
from transeq.jit import Callback
from transeq.vi.descent.kernel import tangents_at
from transeq.vi.structure import CompiledCurves

# A curve is followed along its tangent until its load has moved by this share, which leaves an error of its square.
TRUSTED_MOVE = 1e-3


class OwnCurves:
    """A curve for each row of `parameters`. `curve` takes a load and that row, and gives the cost and its slope."""

    has_slopes = True

    def __init__(self, curve: Callable[[float, Floats], tuple[float, float]], parameters: ArrayLike) -> None:
        rows = np.array(parameters, float, ndmin=1)
        if rows.ndim == 1:
            rows = rows[:, None]
        if rows.ndim > 2:
            raise ValueError(f"parameters must have a row or a number for each curve, and has shape {rows.shape}")
        table = np.zeros(len(rows), [("row", "f8", rows.shape[1:])])
        table["row"] = rows
        self._curve = curve
        # The callback owns the compiled code, so it must live as long as its address is in use.
        self._callback = _callback(curve, table.dtype)
        try:
            self.compiled = CompiledCurves(table, self._callback.address)
        except numba.NumbaError as error:
            wanted = "a function (load, row) that numba can compile, and return two numbers: the cost and its slope"
            raise ValueError(f"curve must be {wanted}") from error

    def __len__(self) -> int:
        return len(self.compiled.table)

    def values(self, loads: Floats) -> Floats:
        values = np.array(tangents_at(self.compiled, loads)["cost"])
        for failed in np.flatnonzero(np.isnan(values))[:1]:
            # Called from Python, it raises whatever error the callback had to swallow.
            with np.errstate(all="ignore"):
                self._curve(loads[failed], self.compiled.table["row"][failed])
        return values

    def slopes(self, loads: Floats) -> Floats:
        return np.array(tangents_at(self.compiled, loads)["slope"])


@lru_cache(maxsize=16)
def _callback(curve: Callable[[float, Floats], tuple[float, float]], record: np.dtype[Any]) -> Callback:
    function = curve.py_func if numba.extending.is_jitted(curve) else curve  # type: ignore[attr-defined]
    compiled = numba.njit(function, error_model="numpy", boundscheck=True)

    def tangent(pointer: Any, load: float, out: Floats) -> None:
        # A callback cannot raise an error. NaN ends the run as a failure, where a stale cost might pass for an answer.
        out[0] = np.nan
        out[1] = np.nan
        out[2] = TRUSTED_MOVE * abs(load)
        try:
            cost, slope = compiled(load, numba.carray(pointer, 1)[0]["row"])
        except Exception:
            return
        out[0] = cost
        out[1] = slope
        if not np.isfinite(slope):
            # As of a square root at zero. Such a tangent cannot be followed, so the next step is found by bisection.
            out[1] = 0.0
            out[2] = 0.0

    return Callback(tangent, record, cache=False)
