"""Where each node, link and outline lies on the page."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.report.storage.binary_files import shapes_of

# Detail finer than this share of the map cannot be seen, even zoomed far in. The backdrop needs less.
FINEST_DETAIL = 2e-5
BACKDROP_COARSENING = 10
POINTS_IN_A_BOW = 9
# The second link between two nodes bows out by a quarter of this share of its length.
BOW = 0.5
# A map is a fair picture if this share of the nodes have coordinates.
LEAST_SHARE_PLACED = 0.5
MOST_NODES_NAMED = 80
# As shares of the network's longer side: the least width and height of a map, and its margin. Names need a wider one.
LEAST_EXTENT = np.array([0.5, 0.35])
MARGIN = 0.03
MARGIN_FOR_NAMES = 0.08

Projector = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Lines:
    """Many lines in one array: `points` in order, and the line that each belongs to."""

    points: Floats
    owners: Ints

    def starts(self, count: int) -> Ints:
        """Where each of `count` lines starts in `points`, and then where the last one ends."""
        return np.searchsorted(self.owners, np.arange(count + 1))

    @property
    def continues(self) -> Flags:
        """For each point but the last, whether the next is on the same line."""
        return np.asarray(np.diff(self.owners) == 0)


_NO_LINES = Lines(np.zeros((0, 2)), np.zeros(0, int))


@dataclass(frozen=True)
class MapPlan:
    """`lines` run from tail to head. A node with no place is at NaN, and a link with none has no points."""

    places: Floats
    tails: Ints
    heads: Ints
    lines: Lines = _NO_LINES
    schematic: bool = False
    in_metres: bool = False
    outlines: Mapping[str, list[Floats]] = field(default_factory=dict)
    backdrop: list[Floats] = field(default_factory=list)

    @property
    def placed(self) -> Flags:
        """Whether each link has a line."""
        return np.bincount(self.lines.owners, minlength=len(self.tails)) > 1

    @property
    def outline_rings(self) -> list[Floats]:
        return [ring for rings in self.outlines.values() for ring in rings]

    @property
    def frame(self) -> Floats:
        """The lower left and upper right corners of the map, with a margin for labels."""
        points = np.concatenate([self.lines.points, self.places, *self.outline_rings])
        low = np.nanmin(points, axis=0)
        high = np.nanmax(points, axis=0)
        longer_side = (high - low).max() or 1.0
        extent = np.maximum(high - low, longer_side * LEAST_EXTENT)
        margin = MARGIN if len(self.places) > MOST_NODES_NAMED else MARGIN_FOR_NAMES
        centre = (low + high) / 2
        reach = extent / 2 + longer_side * margin
        return np.array([centre - reach, centre + reach])

    @property
    def extent(self) -> Floats:
        """The width and the height of the frame."""
        return np.asarray(np.ptp(self.frame, axis=0))

    def middles(self, links: Ints) -> Floats:
        """The middle point of each of these links' lines, or half-way between the middle two."""
        starts = self.lines.starts(len(self.tails))
        start_and_end = starts[links] + starts[links + 1]
        before = self.lines.points[(start_and_end - 1) // 2]
        after = self.lines.points[start_and_end // 2]
        return np.asarray((before + after) / 2)


def coordinates_of(nodes: pd.DataFrame) -> Floats:
    return nodes[["x", "y"]].to_numpy(float, na_value=np.nan)


def has_coordinates(nodes: pd.DataFrame) -> bool:
    """Whether enough nodes have a place for a map to be a fair picture."""
    is_placed = nodes[["x", "y"]].notna().all(axis=1)
    return bool(is_placed.mean() >= LEAST_SHARE_PLACED)


def link_ends(links: pd.DataFrame, nodes: pd.DataFrame) -> tuple[Ints, Ints]:
    """The positions among the nodes of each link's tail, and of its head."""
    ids = pd.Index(nodes["node"])
    return ids.get_indexer(pd.Index(links["from"])), ids.get_indexer(pd.Index(links["to"]))


def plan_of(
    links: pd.DataFrame, nodes: pd.DataFrame, crs: str | None, outlines: Mapping[str, Any], backdrop: list[Any]
) -> MapPlan:
    """Lay out these links. `outlines` and `backdrop` are shapely objects in the network's coordinates."""
    tails, heads = link_ends(links, nodes)
    if has_coordinates(nodes):
        bare = MapPlan(coordinates_of(nodes), tails, heads)
        if crs or "geometry" in links or outlines or backdrop:
            return _with_shapes(bare, shapes_of(links), crs, outlines, backdrop)
    else:
        from transeq.report.maps.schematic import schematic_places

        bare = MapPlan(schematic_places(len(nodes), tails, heads), tails, heads, schematic=True)
    return replace(bare, lines=_straight(bare, np.arange(len(links))))


def _with_shapes(
    bare: MapPlan, shapes: Any, crs: str | None, outlines: Mapping[str, Any], backdrop: list[Any]
) -> MapPlan:
    from transeq.report.maps.projection import Projection, on_earth

    projection = Projection(crs, bare.places) if crs and on_earth(crs, bare.places) else None
    project: Projector = projection or np.asarray
    in_metres = projection is not None and projection.true_to_scale
    plan = replace(bare, places=project(bare.places), in_metres=in_metres)
    detail = FINEST_DETAIL * plan.extent.max()
    if projection and not backdrop:
        ground = projection.land()
    else:
        ground = _on_page(backdrop, project, BACKDROP_COARSENING * detail)
    return replace(
        plan,
        lines=_along(_on_page(shapes, project, detail), plan),
        outlines={name: _rings(_on_page([shape], project, detail)) for name, shape in outlines.items()},
        backdrop=_rings(ground),
    )


def _on_page(shapes: Any, project: Projector, detail: float) -> Any:
    import shapely

    with np.errstate(invalid="ignore"):
        projected = shapely.transform(np.array(shapes, object), project)
        return shapely.simplify(projected, detail, preserve_topology=False)


def _rings(shapes: Any) -> list[Floats]:
    """The boundaries of polygons, holes turning the other way, and any plain lines."""
    import shapely

    # Twice, since a collection's parts may have parts.
    parts = shapely.get_parts(shapely.get_parts(shapes))
    boundaries = shapely.get_rings(shapely.normalize(parts))
    plain_lines = parts[shapely.get_dimensions(parts) == 1]
    rings = [shapely.get_coordinates(ring) for ring in (*boundaries, *plain_lines)]
    return [points for points in rings if len(points) > 1 and np.isfinite(points).all()]


def _along(shapes: Any, plan: MapPlan) -> Lines:
    """Each link's own line, and a straight one where it has none that can be drawn."""
    import shapely

    points, owners = shapely.get_coordinates(shapely.line_merge(shapes), return_index=True)
    off_the_page = owners[~np.isfinite(points).all(axis=1)]
    usable = ~np.isin(owners, off_the_page)
    own = _from_their_tails(Lines(points[usable], owners[usable]), plan)
    without_a_line = np.setdiff1d(np.arange(len(shapes)), own.owners)
    return _joined(own, _straight(plan, without_a_line))


def _from_their_tails(lines: Lines, plan: MapPlan) -> Lines:
    """The lines, with those turned round that were drawn from the link's head."""
    links, first, counts = np.unique(lines.owners, return_index=True, return_counts=True)
    last = first + counts - 1
    as_drawn = lines.points[last] - lines.points[first]
    as_travelled = plan.places[plan.heads[links]] - plan.places[plan.tails[links]]
    is_backwards = (as_drawn * as_travelled).sum(axis=1) < 0
    forwards = np.arange(len(lines.points))
    mirrored = (first + last).repeat(counts) - forwards
    order = np.where(is_backwards.repeat(counts), mirrored, forwards)
    return Lines(lines.points[order], lines.owners)


def _straight(plan: MapPlan, links: Ints) -> Lines:
    """Lines between the ends of `links`. Those that share both ends bow apart, to their right."""
    has_both_ends = np.isfinite(plan.places[plan.tails[links]] + plan.places[plan.heads[links]]).all(axis=1)
    links = links[has_both_ends]
    tails = plan.tails[links]
    heads = plan.heads[links]
    earlier_twins = pd.Series(links).groupby([tails, heads]).cumcount().to_numpy()
    counts = np.where(earlier_twins > 0, POINTS_IN_A_BOW, 2)

    # From here on there is a row for each point.
    line = np.arange(len(links)).repeat(counts)
    first_point = (counts.cumsum() - counts)[line]
    share_along = (np.arange(len(line)) - first_point) / (counts[line] - 1)
    share_aside = BOW * np.sqrt(earlier_twins[line]) * share_along * (1 - share_along)
    start = plan.places[tails[line]]
    ahead = plan.places[heads[line]] - start
    points = start + ahead * share_along[:, None] + turned_right(ahead) * share_aside[:, None]
    return Lines(points, links[line])


def turned_right(vectors: Floats) -> Floats:
    return np.asarray(vectors[:, ::-1] * [1, -1])


def _joined(one: Lines, other: Lines) -> Lines:
    points = np.concatenate([one.points, other.points])
    owners = np.concatenate([one.owners, other.owners])
    order = np.argsort(owners, kind="stable")
    return Lines(points[order], owners[order])
