"""Where each node, link and outline lies on the page."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.report.storage.binary_files import shapes_of

# Detail finer than this share of the map cannot be seen, even zoomed far in.
FINEST_DETAIL = 2e-5
POINTS_IN_A_BOW = 9


@dataclass(frozen=True)
class Lines:
    """Many lines in one array: `points` in order, and the line that each belongs to."""

    points: Floats
    owners: Ints

    def starts(self, count: int) -> Ints:
        return np.searchsorted(self.owners, np.arange(count + 1))


@dataclass(frozen=True)
class Plan:
    """`lines` run from tail to head. A node with no place is at NaN, and a link with none has no points."""

    places: Floats
    tails: Ints
    heads: Ints
    lines: Lines
    schematic: bool = False
    in_metres: bool = False
    outlines: Mapping[str, list[Floats]] = field(default_factory=dict)
    backdrop: list[Floats] = field(default_factory=list)

    @property
    def placed(self) -> Flags:
        return np.bincount(self.lines.owners, minlength=len(self.tails)) > 1

    @property
    def frame(self) -> Floats:
        """The lower left and upper right corners of the map, with a margin for labels."""
        points = np.concatenate(
            [self.lines.points, self.places, *(r for rings in self.outlines.values() for r in rings)]
        )
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        size = (high - low).max() or 1.0
        half = np.maximum(high - low, size * np.array([0.5, 0.35])) / 2 + size * (
            0.03 if len(self.places) > 80 else 0.08
        )
        return np.array([(low + high) / 2 - half, (low + high) / 2 + half])


def has_coordinates(nodes: pd.DataFrame) -> bool:
    """Whether enough nodes have a place for a map to be a fair picture."""
    return bool(nodes[["x", "y"]].notna().all(axis=1).mean() >= 0.5)


def link_ends(links: pd.DataFrame, nodes: pd.DataFrame) -> tuple[Ints, Ints]:
    ids = pd.Index(nodes["node"])
    return ids.get_indexer(pd.Index(links["from"])), ids.get_indexer(pd.Index(links["to"]))


def plan_of(
    links: pd.DataFrame, nodes: pd.DataFrame, crs: str | None, outlines: Mapping[str, Any], backdrop: list[Any]
) -> Plan:
    """Lay out these links. `outlines` and `backdrop` are shapely objects in the network's coordinates."""
    tails, heads = link_ends(links, nodes)
    if not has_coordinates(nodes):
        from transeq.report.maps.schematic import schematic_places

        places = schematic_places(len(nodes), tails, heads)
        return Plan(places, tails, heads, _straight(places, tails, heads, np.arange(len(links))), schematic=True)
    places = nodes[["x", "y"]].to_numpy(float, na_value=np.nan)
    if not crs and "geometry" not in links and not outlines and not backdrop:
        return Plan(places, tails, heads, _straight(places, tails, heads, np.arange(len(links))))
    return _with_shapes(Plan(places, tails, heads, _NO_LINES), shapes_of(links), crs, outlines, backdrop)


_NO_LINES = Lines(np.zeros((0, 2)), np.zeros(0, int))


def _with_shapes(bare: Plan, shapes: Any, crs: str | None, outlines: Mapping[str, Any], backdrop: list[Any]) -> Plan:
    from transeq.report.maps.projection import Projection, on_earth

    projection = Projection(crs, bare.places) if crs and on_earth(crs, bare.places) else None
    project: Callable[[Floats], Floats] = projection or np.asarray
    plan = replace(bare, places=project(bare.places), in_metres=bool(projection and projection.true_to_scale))
    detail = FINEST_DETAIL * np.ptp(plan.frame, axis=0).max()
    plan = replace(
        plan,
        lines=_along(_on_page(shapes, project, detail), plan),
        outlines={name: _rings(_on_page([shape], project, detail)) for name, shape in outlines.items()},
    )
    ground = _on_page(backdrop, project, 10 * detail) if backdrop or not projection else projection.land()
    return replace(plan, backdrop=_rings(ground))


def _on_page(shapes: Any, project: Callable[[Floats], Floats], detail: float) -> Any:
    import shapely

    with np.errstate(invalid="ignore"):
        return shapely.simplify(shapely.transform(np.array(shapes, object), project), detail, preserve_topology=False)


def _rings(shapes: Any) -> list[Floats]:
    """The boundaries of polygons, holes turning the other way, and any plain lines."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shapes))
    rings = [*shapely.get_rings(shapely.normalize(parts)), *parts[shapely.get_dimensions(parts) == 1]]
    return [points for points in map(shapely.get_coordinates, rings) if len(points) > 1 and np.isfinite(points).all()]


def _along(shapes: Any, plan: Plan) -> Lines:
    """Each link's own line, turned round if it was drawn from the head; a straight one where it has none."""
    import shapely

    points, owners = shapely.get_coordinates(shapely.line_merge(shapes), return_index=True)
    usable = ~np.isin(owners, owners[~np.isfinite(points).all(axis=1)])
    points, owners = points[usable], owners[usable]
    drawn, first, counts = np.unique(owners, return_index=True, return_counts=True)
    last, travel = first + counts - 1, plan.places[plan.heads[drawn]] - plan.places[plan.tails[drawn]]
    backwards = ((points[last] - points[first]) * travel).sum(axis=1) < 0
    order = np.arange(len(points))
    points = points[np.where(backwards.repeat(counts), (first + last).repeat(counts) - order, order)]
    others = np.setdiff1d(np.arange(len(shapes)), drawn)
    return _joined(Lines(points, owners), _straight(plan.places, plan.tails, plan.heads, others))


def _straight(places: Floats, tails: Ints, heads: Ints, links: Ints) -> Lines:
    """Lines between the ends of `links`. Those that share both ends bow apart, to their right."""
    links = links[np.isfinite(places[tails[links]] + places[heads[links]]).all(axis=1)]
    start, step = places[tails[links]], places[heads[links]] - places[tails[links]]
    twins = pd.Series(links).groupby([tails[links], heads[links]]).cumcount().to_numpy()
    counts = np.where(twins > 0, POINTS_IN_A_BOW, 2)
    rows = np.arange(len(links)).repeat(counts)
    along = (np.arange(len(rows)) - (counts.cumsum() - counts)[rows]) / (counts[rows] - 1)
    aside = 0.5 * np.sqrt(twins[rows]) * along * (1 - along)
    return Lines(start[rows] + step[rows] * along[:, None] + step[rows, ::-1] * [1, -1] * aside[:, None], links[rows])


def _joined(one: Lines, other: Lines) -> Lines:
    owners = np.concatenate([one.owners, other.owners])
    order = np.argsort(owners, kind="stable")
    return Lines(np.concatenate([one.points, other.points])[order], owners[order])
