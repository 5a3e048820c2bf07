"""The report's chart of the residuals by iteration, on a log scale. report.html draws it as SVG."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from transeq.report.maps.scene import CATEGORIES
from transeq.report.words import RESIDUALS

# The box of the plot, which the template's own figures must fit.
WIDTH = 600
HEIGHT = 200
MOST_POINTS = 400
MOST_LEVELS = 6
MOST_STEPS = 8
# Residuals are held within this many powers of ten from 1, so that zero and infinity have a place.
MOST_DECADES = 17
# The scale reaches down to here where the run's own tolerance is not known.
USUAL_TOLERANCE = 1e-8
# Room in powers of ten: below the least value, and enough above the greatest to keep it off the top edge.
ROOM_BELOW = 0.5
ROOM_ABOVE = 1e-9


class ChartLine(NamedTuple):
    name: str
    colour: str
    points: str


class Chart(NamedTuple):
    """`levels` and `steps` are the ticks down and across, as place and label. `tolerance` is the height of its line."""

    lines: list[ChartLine]
    levels: list[tuple[float, str]]
    steps: list[tuple[float, str]]
    tolerance: float | None


def convergence_chart(history: pd.DataFrame, tolerance: float | None) -> Chart | None:
    """Zero is drawn at the bottom, and an unknown residual at the top. A single iteration has no chart."""
    if len(history) < 2:
        return None
    evenly_spread = np.linspace(0, len(history) - 1, MOST_POINTS).round().astype(int)
    rows = history.iloc[np.unique(evenly_spread)]
    residuals = rows[list(RESIDUALS)].to_numpy(float)
    bounded = np.clip(np.nan_to_num(residuals, nan=np.inf), 10.0**-MOST_DECADES, 10.0**MOST_DECADES)
    powers = np.log10(bounded)

    in_view = [*powers[residuals > 0], math.log10(tolerance or USUAL_TOLERANCE)]
    lowest = math.floor(min(in_view) - ROOM_BELOW)
    highest = math.ceil(max(in_view) + ROOM_ABOVE)
    powers_apart = math.ceil((highest - lowest) / MOST_LEVELS)
    ticks = {power: f"1e{power}" if power else "1" for power in range(highest, lowest - 1, -powers_apart)}
    is_zero = residuals == 0
    if is_zero.any():  # It has no place on a log scale, so it takes a level of its own under all the others.
        lowest = min(ticks) if min(ticks) == lowest else min(ticks) - powers_apart
        ticks[lowest] = "0"
        powers[is_zero] = lowest
    last = max(int(rows["iteration"].max()), 1)

    def across(iteration: Any) -> Any:
        return iteration * WIDTH / last

    def down(power: Any) -> Any:
        return (highest - power) * HEIGHT / (highest - lowest)

    lines = []
    for name, colour, own_powers in zip(RESIDUALS, CATEGORIES, powers.clip(lowest, highest).T, strict=False):
        points = zip(across(rows["iteration"]), down(own_powers), strict=True)
        lines.append(ChartLine(name, colour, " ".join(f"{x:.1f},{y:.1f}" for x, y in points)))
    iterations_apart = math.ceil(last / MOST_STEPS)
    return Chart(
        lines,
        levels=[(down(power), label) for power, label in ticks.items()],
        steps=[(across(step), f"{step:,}") for step in range(0, last + 1, iterations_apart)],
        tolerance=down(math.log10(tolerance)) if tolerance else None,
    )
