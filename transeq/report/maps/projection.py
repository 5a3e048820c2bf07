"""From a network's coordinates to a flat page, north up and without distortion."""

from importlib.resources import files
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer

from transeq.arrays import Floats

Shapes = np.ndarray[Any, Any]

DEGREES = "OGC:CRS84"
# No flat map of a network that spans more than this has one scale.
WORLDWIDE_DEGREES = 100
# The coastlines are too coarse for anything smaller.
CONTINENTAL_DEGREES = 8
# Land is drawn to this many times the network's span from its centre, but never near the far side of the Earth.
LAND_SPANS = 3
MOST_LAND_DEGREES = 80
# Just short of the meridian opposite the centre, where a shape would wrap round the page.
HALF_WAY_ROUND = 179.9
# Longer edges of the land are split, so that they curve with the projection.
LONGEST_EDGE_DEGREES = 2


class Projection:
    """Centred on the network, so that even a Web Mercator source is drawn true to scale in the far north."""

    def __init__(self, crs: str, places: Floats) -> None:
        self._to_degrees = Transformer.from_crs(crs, DEGREES, always_xy=True)
        degrees = _moved(self._to_degrees, places)
        longitudes, latitudes = degrees[np.isfinite(degrees).all(axis=1)].T
        arc, self._longitude = _shortest_arc(longitudes)
        self._latitude = (latitudes.min() + latitudes.max()) / 2
        # A degree of longitude is longest at the latitude that is nearest to the equator.
        width = arc * np.cos(np.radians(np.abs(latitudes).min()))
        self._span = max(width, np.ptp(latitudes))
        self.true_to_scale = bool(self._span < WORLDWIDE_DEGREES)
        kind = f"aeqd +lat_0={self._latitude}" if self.true_to_scale else "eqearth"
        self._to_page = Transformer.from_pipeline(f"+proj={kind} +lon_0={self._longitude} +ellps=WGS84")

    def __call__(self, points: Floats) -> Floats:
        """Metres on the page; NaN for a point that has no place on Earth."""
        degrees = _moved(self._to_degrees, points)
        flat = _moved(self._to_page, degrees)
        return np.where(np.isfinite(flat), flat, np.nan)

    def land(self) -> Shapes:
        """The land around a network that spans countries."""
        if self._span < CONTINENTAL_DEGREES:
            return np.array([], object)
        text = files("transeq.report.maps").joinpath("land.wkt").read_text(encoding="utf-8")
        land = shapely.from_wkt(text.splitlines()[1:])
        reach_north = min(LAND_SPANS * self._span, MOST_LAND_DEGREES) if self.true_to_scale else 180
        reach_east = min(reach_north / np.cos(np.radians(self._latitude)), HALF_WAY_ROUND)
        south = self._latitude - reach_north
        north = self._latitude + reach_north
        # The window may cross the date line, so it is also cut a whole turn to either side.
        centres = self._longitude + np.array([-360, 0, 360])
        pieces = [shapely.clip_by_rect(land, east - reach_east, south, east + reach_east, north) for east in centres]
        near = shapely.segmentize(np.concatenate(pieces), LONGEST_EDGE_DEGREES)
        return np.asarray(shapely.transform(near, lambda points: _moved(self._to_page, points)))


def on_earth(crs: str | None, places: Floats) -> bool:
    """Whether these coordinates can be turned into degrees. Those of an unknown or a local system cannot."""
    if not crs or CRS(crs).geodetic_crs is None:
        return False
    degrees = _moved(Transformer.from_crs(crs, DEGREES, always_xy=True), places)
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
    eastern_end = ordered[gaps.argmax()]
    middle = eastern_end - width / 2
    return width, (middle + 180) % 360 - 180
