"""A benchmark's input, read without transeq so that the checks owe nothing to it."""

import gzip
import re
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

TNTP_COLUMNS = ["from", "to", "capacity", "length", "free_flow_time", "alpha", "beta", "speed", "toll"]
LINK_DEFAULTS = {"capacity": np.inf, "length": 0.0, "alpha": 0.15, "beta": 4.0, "toll": 0.0, "max_flow": np.inf}


@dataclass(frozen=True)
class Network:
    """Links and trips, and the scenario that gives transeq the same.

    Nodes are whole numbers from 1, and no route passes through one below `first_through`.
    """

    links: pd.DataFrame
    demand: pd.DataFrame
    first_through: int
    scenario: dict[str, Any]

    @property
    def nodes(self) -> int:
        return int(self.links[["from", "to"]].to_numpy().max())

    @property
    def zones(self) -> int:
        return int(self.demand[["origin", "destination"]].to_numpy().max())

    @property
    def weights(self) -> tuple[float, float]:
        """Time for each unit of toll, and of length."""
        assignment = self.scenario.get("assignment", {})
        return assignment.get("toll_weight", 0.0), assignment.get("distance_weight", 0.0)

    @property
    def fixed_cost(self) -> np.ndarray:
        return self.links[["toll", "length"]].to_numpy() @ np.array(self.weights)

    def describe(self) -> str:
        return f"{len(self.links):,} links, {len(self.demand):,} pairs"

    def with_links(self, folder: Path, **columns: np.ndarray) -> Self:
        """The same trips on links with these columns changed, which are written to `folder` for transeq."""
        links = self.links.assign(**columns)
        nodes = np.unique(links[["from", "to"]])
        folder.mkdir(parents=True, exist_ok=True)
        links.replace({"max_flow": {np.inf: np.nan}}).to_csv(folder / "links.csv", index=False)
        pd.DataFrame({"node": nodes, "through": nodes >= self.first_through}).to_csv(folder / "nodes.csv", index=False)
        data = {**self.scenario["data"], "links": str(folder / "links.csv"), "nodes": str(folder / "nodes.csv")}
        return replace(self, links=links, scenario={**self.scenario, "data": data})


def read_links(path: Path) -> tuple[pd.DataFrame, int, int]:
    """A TNTP file's links, its number of zones, and its first node that routes may pass."""
    head, _, body = read_text(path).partition("<END OF METADATA>")
    rows = [line.replace(";", " ").split() for line in body.splitlines()]
    cells = [row[: len(TNTP_COLUMNS)] for row in rows if row and not row[0].startswith("~")]
    table = pd.DataFrame(np.array(cells, dtype=float), columns=TNTP_COLUMNS).astype({"from": int, "to": int})
    counts = dict(re.findall(r"<([A-Z ]+)>\s*(\d+)", head))
    return complete(table), int(counts["NUMBER OF ZONES"]), int(counts.get("FIRST THRU NODE", 1))


def from_tntp(links: Path, trips: Path, toll_weight: float = 0.0, distance_weight: float = 0.0) -> Network:
    table, _, first_through = read_links(links)
    scenario = {
        "model": "traffic",
        "data": {"links": str(links), "demand": str(trips)},
        "assignment": {"toll_weight": toll_weight, "distance_weight": distance_weight},
    }
    return Network(table, read_demand(trips), first_through, scenario)


def from_case(folder: Path) -> Network:
    """A case whose links are CSV, and whose only limits are their `max_flow`."""
    scenario = tomllib.loads(read_text(folder / "scenario.toml"))
    data = {key: (folder / name).resolve() for key, name in scenario["data"].items()}
    first_through = int(pd.read_csv(data["nodes"]).query("through")["node"].min()) if "nodes" in data else 1
    links = complete(pd.read_csv(data["links"], float_precision="round_trip"))
    scenario["data"] = {key: str(path) for key, path in data.items()}
    return Network(links, read_demand(data["demand"]), first_through, scenario)


def complete(links: pd.DataFrame) -> pd.DataFrame:
    columns = ["from", "to", "free_flow_time", *LINK_DEFAULTS]
    return links.reindex(columns=columns).fillna(LINK_DEFAULTS).astype(dict.fromkeys(columns[2:], float))


def read_demand(path: Path) -> pd.DataFrame:
    """One row for each pair of different zones with trips."""
    if ".tntp" in path.suffixes:
        rows = [
            (int(block.split(maxsplit=1)[0]), int(destination), float(trips))
            for block in read_text(path).partition("<END OF METADATA>")[2].split("Origin")[1:]
            for destination, trips in re.findall(r"(\d+)\s*:\s*([^;\s]+)", block)
        ]
        demand = pd.DataFrame(rows, columns=["origin", "destination", "trips"])
    else:
        demand = pd.read_csv(path, float_precision="round_trip")
    travelling = demand.query("trips > 0 and origin != destination")
    return travelling.groupby(["origin", "destination"], as_index=False)[["trips"]].sum()


def read_text(path: Path) -> str:
    content = path.read_bytes()
    return (gzip.decompress(content) if path.suffix == ".gz" else content).decode()


def write_tntp(network: Network, folder: Path) -> None:
    """Write `input_net.tntp` and `input_trips.tntp`, in a layout plain enough for every peer's reader."""
    zones, (toll_weight, distance_weight) = network.zones, network.weights
    links = network.links.reindex(columns=TNTP_COLUMNS, fill_value=0).assign(type=1, end=";")
    (folder / "input_net.tntp").write_text(
        f"<NUMBER OF ZONES> {zones}\n<NUMBER OF NODES> {network.nodes}\n"
        f"<FIRST THRU NODE> {network.first_through}\n<NUMBER OF LINKS> {len(links)}\n"
        f"<TOLL FACTOR> {toll_weight}\n<DISTANCE FACTOR> {distance_weight}\n<END OF METADATA>\n"
        + links.to_csv(sep="\t", header=False, index=False)
    )
    blocks = [[f"Origin {zone}"] for zone in range(1, zones + 1)]
    for origin, destination, trips in network.demand.itertuples(index=False):
        blocks[origin - 1].append(f"{destination} : {trips};")
    (folder / "input_trips.tntp").write_text(
        f"<NUMBER OF ZONES> {zones}\n<TOTAL OD FLOW> {network.demand['trips'].sum()}\n<END OF METADATA>\n"
        + "".join(f"{line}\n" for block in blocks for line in block)
    )
