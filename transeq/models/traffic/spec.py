"""The settings of a traffic model."""

from typing import Literal, Self

from pydantic import Field, model_validator

from transeq.models.limits.spec import Where
from transeq.models.spec import ModelSpec, Sources
from transeq.models.traffic.columns import DEMAND, INTERACTIONS, LINKS, TURNS
from transeq.tables.columns import NODES
from transeq.tables.data import NetworkData
from transeq.tables.source import Strict, TableSource


class TrafficData(NetworkData):
    """The tables of a traffic model."""

    links: TableSource
    """The roads."""
    demand: TableSource | None = None
    """The trips, unless each class has its own."""
    turns: TableSource | None = None
    """Turn penalties and bans."""
    interactions: TableSource | None = None
    """Weights by which other links' flows load a link."""


class Assignment(Strict):
    """How travellers choose."""

    principle: Literal["user-equilibrium", "system-optimum"] = "user-equilibrium"
    """Whether each traveller's own cost is least, or the total."""
    delay: Literal["bpr", "conical", "akcelik", "kleinrock"] = "bpr"
    """The delay curve of links that name none."""
    period: float = Field(default=60.0, gt=0)
    """Akcelik: the length of the period that flows and capacities cover, in units of time."""
    toll_weight: float | None = Field(default=None, ge=0)
    """Time for each unit of toll. By default 1; for TNTP, the file's own, else 0."""
    distance_weight: float | None = Field(default=None, ge=0)
    """Time for each unit of length. By default 0; for TNTP, the file's own."""
    demand_scale: float = Field(default=1.0, gt=0)
    """Multiplies all trips."""
    demand_curve: Literal["linear", "exponential", "constant-elasticity"] = "linear"
    """How trips fall as their price rises, where there is an elasticity."""
    elasticity: float = Field(default=0.0, le=0)
    """The elasticity of trips to their price, at the reference price. Zero: demand is fixed."""
    max_hops: int | None = Field(default=None, ge=1)
    """The most links in a route."""
    no_route: Literal["refuse", "drop"] = "refuse"
    """What to do with trips that have no route. Dropped trips are counted in the summary."""


class UserClass(Strict):
    """Travellers who share a vehicle size and a view of costs."""

    name: str = Field(min_length=1)
    """Names the class in results and constraints."""
    demand: TableSource
    """Its trips, in vehicles."""
    pce: float = Field(default=1.0, gt=0)
    """Passenger-car equivalents for each vehicle."""
    toll_weight: float | None = Field(default=None, ge=0)
    """Time for each unit of toll; by default that of `[assignment]`."""
    distance_weight: float | None = Field(default=None, ge=0)
    """Time for each unit of length; by default that of `[assignment]`."""
    elasticity: float | None = Field(default=None, le=0)
    """The elasticity of its trips; by default that of `[assignment]`."""
    banned: Where | None = None
    """The links that it may not use, selected as by a constraint's `where`."""


class Analysis(Strict):
    """Further results, on request."""

    skims: bool = False
    """Time, distance, toll and limit price between all zones."""
    routes: bool = False
    """The flow on each route."""
    select_links: list[str | int] = Field(default_factory=list)
    """For each of these links, the pairs whose trips use it."""
    price_of_anarchy: bool = False
    """Also solve under the other principle, and report the ratio of total costs."""


class TrafficSpec(ModelSpec):
    """Side-constrained traffic assignment."""

    model: Literal["traffic"]
    data: TrafficData
    assignment: Assignment = Field(default_factory=Assignment)
    classes: list[UserClass] = Field(default_factory=list)
    analysis: Analysis = Field(default_factory=Analysis)

    @model_validator(mode="after")
    def _one_source_of_trips(self) -> Self:
        if (self.data.demand is None) == (not self.classes):
            raise ValueError("give the trips either as data.demand or in [[classes]], and not both")
        if len({user_class.name for user_class in self.classes}) < len(self.classes):
            raise ValueError("two classes have the same name")
        return self

    def sources(self) -> Sources:
        given = {
            "links": (self.data.links, LINKS),
            "nodes": (self.data.nodes, NODES),
            "demand": (self.data.demand, DEMAND),
            "turns": (self.data.turns, TURNS),
            "interactions": (self.data.interactions, INTERACTIONS),
            **{f"classes.{user_class.name}.demand": (user_class.demand, DEMAND) for user_class in self.classes},
        }
        return {key: (source, layout) for key, (source, layout) in given.items() if source} | super().sources()
