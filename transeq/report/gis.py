"""Results as GIS layers, in the network's own coordinates and with its own lines."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import shapely

from transeq.report import joins
from transeq.report.answer import Answer
from transeq.report.maps.plan import link_ends
from transeq.report.maps.projection import on_earth
from transeq.report.storage.binary_files import shapes_of

LAYERS = ("links", "nodes", "constraints")


def layer_of(answer: Answer, name: str) -> geopandas.GeoDataFrame:
    if name == "links":
        return link_layer(joins.flows_with_inputs(answer), answer)
    return node_layer(joins.nodes_with_prices(answer), answer.crs) if name == "nodes" else _limit_layer(answer)


def link_layer(links: pd.DataFrame, answer: Answer) -> geopandas.GeoDataFrame:
    """A link with no line of its own is straight, and has no geometry if an end has no coordinates."""
    places = answer.nodes[["x", "y"]].to_numpy(float, na_value=np.nan)
    ends = places[np.column_stack(link_ends(links, answer.nodes))]
    shapes = shapes_of(links)
    straight = (shapely.is_missing(shapes) | shapely.is_empty(shapes)) & np.isfinite(ends).all(axis=(1, 2))
    shapes[straight] = shapely.linestrings(ends[straight])
    return _layer(links, shapes, answer.crs)


def node_layer(nodes: pd.DataFrame, crs: str | None) -> geopandas.GeoDataFrame:
    return _layer(nodes, _points(nodes), crs)


def write_geopackage(layers: Mapping[str, geopandas.GeoDataFrame], path: Path) -> None:
    for name, layer in layers.items():
        # Version 1.2 opens without a warning in every QGIS 3.
        _write(_distinct_names(layer), path, layer=name, driver="GPKG", dataset_options={"VERSION": "1.2"})


def write_geojson(links: geopandas.GeoDataFrame, path: Path) -> bool:
    """GeoJSON is in degrees by definition, so say False, and write nothing, if these cannot be put in degrees."""
    if possible := on_earth(links.crs, shapely.get_coordinates(links.geometry)):
        finite = _distinct_names(links).replace([np.inf, -np.inf], np.nan)
        _write(finite.to_crs("OGC:CRS84"), path, driver="GeoJSON", layer_options={"RFC7946": "YES"})
    return possible


def _write(features: geopandas.GeoDataFrame, path: Path, **options: Any) -> None:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.write_dataframe(features, path, use_arrow=True, **options)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(f"{path.name}: {error}") from error


def _layer(frame: pd.DataFrame, shapes: Any, crs: str | None) -> geopandas.GeoDataFrame:
    return geopandas.GeoDataFrame(frame.drop(columns="geometry", errors="ignore"), geometry=shapes, crs=crs)


def _points(nodes: pd.DataFrame) -> Any:
    places = nodes[["x", "y"]].to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(places).all(axis=1), shapely.points(np.nan_to_num(places)), np.array(None))


def _limit_layer(answer: Answer) -> geopandas.GeoDataFrame:
    """Each limit as the shape that the scenario drew, else as its links, else as its node."""
    limits = answer.constraints.reindex(columns=answer.constraints.columns.union(["name"], sort=False))
    if answer.status == "infeasible":
        conflict = pd.DataFrame({"name": answer.summary.get("conflict") or []}, dtype="str")
        limits = pd.concat([limits, conflict[~conflict["name"].isin(limits["name"])]])
        limits["in_conflict"] = limits["name"].isin(conflict["name"])
    limits = limits.reset_index(drop=True)
    names, shapes = pd.Index(limits["name"]), np.full(len(limits), None)
    standing = joins.limit_nodes(answer, limits["name"])
    shapes[names.get_indexer(pd.Index(standing["name"]))] = _points(answer.nodes.iloc[standing["node"]])
    covered = joins.limit_links(answer, limits["name"], answer.links)
    lines, rows = shapely.get_parts(link_layer(answer.links.iloc[covered["link"]], answer).geometry, return_index=True)
    owners = names.get_indexer(pd.Index(covered["name"]))[rows]
    if len(owners):
        shapely.multilinestrings(lines[np.argsort(owners, kind="stable")], indices=np.sort(owners), out=shapes)
    drawn = shapes_of(limits)
    return _layer(limits, np.where(shapely.is_missing(drawn), shapes, drawn), answer.crs)


def _distinct_names(layer: geopandas.GeoDataFrame) -> geopandas.GeoDataFrame:
    """Columns as GIS formats take them: plain types, and names that differ by more than case, from `fid` too."""
    taken, columns = {"fid", "geom", "geometry"}, {}
    for given, column in layer.drop(columns="geometry").items():
        name = str(given)
        while name.lower() in taken:
            name = f"input_{name}"
        taken.add(name.lower())
        columns[name] = column if column.dtype.kind in "fiub" else column.astype("str")
    return geopandas.GeoDataFrame(columns, geometry=layer.geometry)
