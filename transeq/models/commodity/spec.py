"""The settings of the transportation and spatial-price models."""

from typing import Literal, Self

from pydantic import Field, model_validator

from transeq.models.commodity import columns
from transeq.models.spec import ModelSpec, Sources
from transeq.tables.columns import Layout
from transeq.tables.data import NetworkData
from transeq.tables.source import Strict, TableSource


class CommodityData(NetworkData):
    """The tables of a transportation model."""

    links: TableSource | None = None
    """The lanes, unless `[lanes]` makes them from coordinates."""
    supply: TableSource
    """Who can supply, and on what terms."""
    demand: TableSource
    """Who wants the goods."""


class SpatialPriceData(CommodityData):
    """The tables of a spatial-price model."""

    cross_effects: TableSource | None = None
    """How one market's quantity moves another's price."""


class Lanes(Strict):
    """A lane from every supply node to every demand node, costed by the distance between their coordinates."""

    rate: float = Field(ge=0)
    """The cost of moving one unit one kilometre."""
    handling: float = Field(default=0.0, ge=0)
    """A cost for each unit, whatever the distance."""
    detour: float = Field(default=1.0, ge=1)
    """Kilometres travelled for each kilometre in a straight line."""
    max_distance: float | None = Field(default=None, gt=0)
    """No lane is longer than this, in kilometres travelled."""


class Commodity(Strict):
    """A commodity whose units take more or less room than 1."""

    name: str = Field(min_length=1)
    """As in the tables' `commodity` column."""
    weight: float = Field(default=1.0, gt=0)
    """What one unit counts for in limits, and in the load and the cost of a link that carries all commodities."""


class Market(Strict):
    """What holds in every market."""

    shortage_cost: float | None = Field(default=None, ge=0)
    """Lets every fixed demand go short, at this cost a unit."""


class CommoditySpec(ModelSpec):
    """What the two commodity models share."""

    data: CommodityData
    lanes: Lanes | None = None
    commodities: list[Commodity] = Field(default_factory=list)
    market: Market = Field(default_factory=Market)

    @model_validator(mode="after")
    def _one_source_of_links(self) -> Self:
        if (self.data.links is None) == (self.lanes is None):
            raise ValueError("give the links either as data.links or by a rate in [lanes], and not both")
        if self.lanes and self.data.nodes is None:
            raise ValueError("[lanes] needs the coordinates in data.nodes")
        if len({commodity.name for commodity in self.commodities}) < len(self.commodities):
            raise ValueError("two commodities have the same name")
        return self

    def _sources(self, **markets: Layout) -> Sources:
        layouts = {"links": columns.LINKS_WITHOUT_COSTS if self.cost else columns.LINKS, "nodes": columns.NODES}
        sources: Sources = {}
        for key, layout in (layouts | markets).items():
            if source := getattr(self.data, key):
                sources[key] = source, layout
        return sources | super().sources()


class TransportationSpec(CommoditySpec):
    """The cheapest way to meet fixed demands from limited supplies."""

    model: Literal["transportation"]

    def sources(self) -> Sources:
        return self._sources(supply=columns.SUPPLY, demand=columns.DEMAND)


class SpatialPriceSpec(CommoditySpec):
    """The prices and trade at which all markets clear."""

    model: Literal["spatial-price"]
    data: SpatialPriceData

    def sources(self) -> Sources:
        return self._sources(
            supply=columns.SUPPLY_CURVES, demand=columns.DEMAND_CURVES, cross_effects=columns.CROSS_EFFECTS
        )
