"""A model of several classes in a folder of its own, written and read without transeq."""

import json
import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
import pandas as pd

from ..network import Network, complete


@dataclass(frozen=True)
class UserClass:
    name: str
    pce: float = 1.0
    toll_weight: float = 0.0
    distance_weight: float = 0.0


@dataclass(frozen=True)
class Model:
    """`scenario` names files in `folder`: the links, the nodes, `trips.omx`, and perhaps banned turns.

    Zones are the nodes from 1 up, and a link's id is its row, from 1.
    """

    folder: Path
    scenario: dict[str, Any]

    @classmethod
    def read(cls, folder: Path, name: str = "scenario") -> Self:
        return cls(folder, tomllib.loads((folder / f"{name}.toml").read_text()))

    def write(self, name: str = "scenario") -> Path:
        path = self.folder / f"{name}.toml"
        path.write_text("".join(f"{key} = {as_toml(value)}\n" for key, value in self.scenario.items()))
        return path

    def changed(self, **sections: Any) -> Self:
        return type(self)(self.folder, self.scenario | sections)

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / self.scenario["data"][name])

    @cached_property
    def roads(self) -> Network:
        """The links, with no trips."""
        first_through = int(self.table("nodes").query("through")["node"].min())
        return Network(complete(self.table("links")), pd.DataFrame(), first_through, {})

    @cached_property
    def bans(self) -> np.ndarray:
        """A row for each banned turn: the position of the link that it leaves, and of the one that it enters."""
        if "turns" not in self.scenario["data"]:
            return np.empty((0, 2), dtype=int)
        return self.table("turns")[["from_link", "to_link"]].to_numpy() - 1

    @property
    def classes(self) -> list[UserClass]:
        entries = self.scenario["classes"]
        return [UserClass(**{key: value for key, value in entry.items() if key != "demand"}) for entry in entries]

    @property
    def zones(self) -> int:
        with h5py.File(self.folder / "trips.omx") as file:
            return len(file["lookup/zone"])

    def trips(self, user: UserClass) -> np.ndarray:
        return read_matrix(self.folder / "trips.omx", user.name)

    def fixed_cost(self, user: UserClass) -> np.ndarray:
        return self.roads.links[["toll", "length"]].to_numpy() @ np.array([user.toll_weight, user.distance_weight])

    def one_class(self) -> Network:
        """The model as the peers take it. It must have one class, of one PCE, and no turns or limits."""
        (user,) = self.classes
        trips = self.trips(user)
        origins, destinations = np.nonzero(trips)
        demand = pd.DataFrame({"origin": origins + 1, "destination": destinations + 1, "trips": trips[trips > 0]})
        weights = {"toll_weight": user.toll_weight, "distance_weight": user.distance_weight}
        return Network(self.roads.links, demand, self.roads.first_through, {"assignment": weights})

    def describe(self) -> str:
        classes = "1 class" if len(self.classes) == 1 else f"{len(self.classes)} classes"
        return f"{len(self.roads.links):,} links, {self.zones:,} zones, {classes}"


def lay_out(folder: Path, links: pd.DataFrame, first_through: int, classes: Iterable[UserClass]) -> Model:
    """Write the links and nodes of a model whose trips are still to come."""
    folder.mkdir(parents=True, exist_ok=True)
    links.drop(columns="max_flow").replace(np.inf, np.nan).to_csv(folder / "links.csv", index=False)
    nodes = np.unique(links[["from", "to"]])
    pd.DataFrame({"node": nodes, "through": nodes >= first_through}).to_csv(folder / "nodes.csv", index=False)
    entries = [vars(user) | {"demand": {"file": "trips.omx", "matrix": user.name}} for user in classes]
    return Model(folder, {"model": "traffic", "data": {"links": "links.csv", "nodes": "nodes.csv"}, "classes": entries})


def write_trips(model: Model, zones: int, matrices: Iterator[np.ndarray]) -> None:
    with h5py.File(model.folder / "trips.omx", "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.full(2, zones, dtype=np.int32)
        file["lookup/zone"] = 1 + np.arange(zones)
        for user, matrix in zip(model.classes, matrices, strict=True):
            file.create_dataset(f"data/{user.name}", data=matrix, chunks=True)


def read_matrix(path: Path, name: str) -> np.ndarray:
    """With its zones in rising order."""
    with h5py.File(path) as file:
        order = np.argsort(file["lookup/zone"][:])
        return file["data"][name][:][np.ix_(order, order)].astype(float)


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {as_toml(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value)
