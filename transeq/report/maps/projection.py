"""From a network's coordinates to a flat page, north up and without distortion."""

from importlib.resources import files
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer

from transeq.arrays import Floats

Shapes = np.ndarray[Any, Any]

WORLDWIDE_DEGREES = 100
# The coastlines are too coarse for anything smaller.
CONTINENTAL_DEGREES = 8


class Projection:
    """Centred on the network, so that even a Web Mercator source is drawn true to scale in the far north."""

    def __init__(self, crs: str, places: Floats) -> None:
        self._to_degrees = Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
        degrees = _moved(self._to_degrees, places)
        east, north = degrees[np.isfinite(degrees).all(axis=1)].T
        width, self._east = _shortest_arc(east)
        self._north = (north.min() + north.max()) / 2
        self._span = max(width * np.cos(np.radians(np.abs(north).min())), np.ptp(north))
        self.true_to_scale = bool(self._span < WORLDWIDE_DEGREES)
        kind = f"aeqd +lat_0={self._north}" if self.true_to_scale else "eqearth"
        self._to_page = Transformer.from_pipeline(f"+proj={kind} +lon_0={self._east} +ellps=WGS84")

    def __call__(self, points: Floats) -> Floats:
        """Metres on the page; NaN for a point that has no place on Earth."""
        flat = _moved(self._to_page, _moved(self._to_degrees, points))
        return np.where(np.isfinite(flat), flat, np.nan)

    def land(self) -> Shapes:
        """The land around a network that spans countries."""
        if self._span < CONTINENTAL_DEGREES:
            return np.array([], object)
        text = files("transeq.report.maps").joinpath("land.wkt").read_text(encoding="utf-8")
        land = shapely.from_wkt(text.splitlines()[1:])
        reach = min(3 * self._span, 80) if self.true_to_scale else 180
        across = min(reach / np.cos(np.radians(self._north)), 179.9)
        south, north = self._north - reach, self._north + reach
        windows = [(east - across, south, east + across, north) for east in self._east + np.array([-360, 0, 360])]
        near = np.concatenate([shapely.clip_by_rect(land, *window) for window in windows])
        return np.asarray(shapely.transform(shapely.segmentize(near, 2), lambda points: _moved(self._to_page, points)))


def on_earth(crs: str | None, places: Floats) -> bool:
    """Whether these coordinates can be turned into degrees. Those of an unknown or a local system cannot."""
    if not crs or CRS(crs).geodetic_crs is None:
        return False
    degrees = _moved(Transformer.from_crs(crs, "OGC:CRS84", always_xy=True), places)
    return bool(np.isfinite(degrees).all(axis=1).any())


def converted(shapes: Shapes, source: str, target: str) -> Shapes:
    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.asarray(shapely.transform(shapes, lambda points: _moved(transformer, points)))


def _moved(transformer: Transformer, points: Floats) -> Floats:
    return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))


def _shortest_arc(longitudes: Floats) -> tuple[float, float]:
    """The width and the middle of the least arc that holds them all, which may cross the date line."""
    ordered = np.sort(longitudes % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    width = 360 - gaps.max()
    return width, (ordered[gaps.argmax()] - width / 2 + 180) % 360 - 180
