"""The checks of copies: the network that the results carry with them, and the figures in the GIS files."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from transeq.report import joins
from transeq.result import Result
from transeq.tables.topology import Topology
from transeq.verify.audit import Audit, Unusable, in_order, labels, numbers, texts

GEOPACKAGE = "flows.gpkg"
GEOJSON = "flows.geojson"


def check_ends(flows: pd.DataFrame, links: pd.DataFrame, names: pd.Index, audit: Audit) -> None:
    """The other checks know a link by its id alone, but a reader goes by its ends too."""
    audit.spelt("flows.csv", flows, {end: links[end] for end in ("from", "to")}, names)


def check_network(topology: Topology, result: Result, audit: Audit) -> None:
    """Maps and comparisons take the network from the results, so it must be that of the inputs."""
    audit.record("summary.json agrees on crs", result.crs == topology.crs)
    faults = []
    for file, shown, wanted, key in (
        ("links.arrow", result.links, topology.links.frame, "link_id"),
        ("nodes.arrow", result.nodes, topology.nodes, "node"),
    ):
        if len(shown) != len(wanted):
            raise Unusable(f"{file} has {len(shown):,} rows, and the inputs have {len(wanted):,}")
        faults += _differences(file, shown, wanted.rename(columns=str), pd.Index(wanted[key]))
    audit.record("links.arrow and nodes.arrow hold the network of the inputs", not faults, "; ".join(faults))


def check_layers(directory: Path, result: Result, audit: Audit) -> None:
    """Each feature must have the figures of its row in the tables, which the other checks vouch for."""
    files = [name for name in (GEOPACKAGE, GEOJSON) if (directory / name).exists()]
    if not files:
        return
    layers = {
        "links": (joins.flows_with_inputs(result), joins.link_keys(result.flows, commodity=True)),
        "nodes": (joins.nodes_with_prices(result), ["node", *result.prices.columns.intersection(["commodity"])]),
        "constraints": (_limits(result), ["name"]),
    }
    for file in files:
        faults = []
        for layer in layers if file == GEOPACKAGE else ["links"]:
            wanted, keys = layers[layer]
            faults += _layer_differences(f"the {layer} layer", _features(directory / file, layer), wanted, keys)
        audit.record(f"{file} has the figures of the tables", not faults, "; ".join(faults))


def _limits(result: Result) -> pd.DataFrame:
    """The limits; if the run is infeasible, also whatever else its conflict names."""
    if result.status != "infeasible":
        return result.constraints
    conflict = pd.DataFrame({"name": result.summary["conflict"]}, dtype="str")
    limits = result.constraints.merge(conflict, how="outer", on="name")
    return limits.assign(in_conflict=limits["name"].isin(conflict["name"]))


def _features(path: Path, layer: str) -> pd.DataFrame:
    """The columns of a layer, without its shapes."""
    try:
        if path.name == GEOJSON:
            features = json.loads(path.read_bytes())["features"]
            return pd.DataFrame([feature["properties"] for feature in features])
        import pyogrio

        return pd.DataFrame(pyogrio.read_arrow(path, layer=layer, read_geometry=False)[1].to_pandas())
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise Unusable(f"{path.name} is not as transeq wrote it ({error})") from error


def _layer_differences(layer: str, shown: pd.DataFrame, wanted: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    # GIS formats keep some names for themselves and do not tell cases apart, so such a column gains a prefix.
    taken = {"fid", "geom", "geometry"}
    renamed = []
    wanted = wanted.drop(columns="geometry", errors="ignore")
    for name in map(str, wanted.columns):
        while name.lower() in taken:
            name = f"input_{name}"
        taken.add(name.lower())
        renamed.append(name)
    names = labels(wanted, *keys)
    shown = in_order(shown, labels(shown, *keys), names, layer)
    return _differences(layer, shown, wanted.set_axis(renamed, axis=1), names)


def _differences(file: str, shown: pd.DataFrame, wanted: pd.DataFrame, names: pd.Index) -> list[str]:
    """The first cell of each column that is no copy. Shapes are left out."""
    faults = []
    for name in wanted.columns.drop("geometry", errors="ignore"):
        if wanted[name].dtype.kind in "fiub":
            ours = numbers(wanted, name, file)
            theirs = numbers(shown, name, file)
            # JSON has no infinity, and GDAL rounds the last digits.
            same = np.isclose(theirs, ours, rtol=1e-12, atol=1e-15) | (np.isnan(theirs) & ~np.isfinite(ours))
        else:
            same = texts(shown, name, file) == texts(wanted, name, file)
        if not same.all():
            faults.append(f"{name} of {names[int(same.argmin())]} differs in {file}")
    return faults
