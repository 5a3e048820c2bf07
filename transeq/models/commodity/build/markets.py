"""The rows of the supply and demand tables, each as a curve: price = intercept + slope * (quantity / scale) ^ power."""

from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Fault, Findings
from transeq.models.commodity.columns import DEMAND, SUPPLY
from transeq.tables.ids import did_you_mean, locate
from transeq.tables.table import Table
from transeq.tables.topology import Topology

# A constant-elasticity curve is followed up to this multiple of its price, and down to this share of its quantity.
HIGHEST_PRICE = 1e6
LEAST_QUANTITY = 1e-12

_FORMS = "Give `intercept` and `slope`; or `price`, `quantity` and `elasticity`; or `quantity` alone."


@dataclass(frozen=True)
class Markets:
    """Supply rows, then demand rows. `fixed` is a row's fixed quantity, else NaN, and one that `may_go_short` is
    flat at its shortage cost. `size` is a quantity of the row's own order, or NaN."""

    is_demand: Flags
    node: Ints
    commodity: Ints
    intercept: Floats
    slope: Floats
    scale: Floats
    power: Floats
    constant_elasticity: Flags
    capacity: Floats
    fixed: Floats
    may_go_short: Flags
    size: Floats

    @classmethod
    def join(cls, supply: "Markets", demand: "Markets") -> Self:
        return cls(*(np.concatenate([getattr(supply, f.name), getattr(demand, f.name)]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def is_fixed(self) -> Flags:
        return ~np.isnan(self.fixed)

    @cached_property
    def sign(self) -> Floats:
        """1 for supply, whose price is a cost, and -1 for demand."""
        return np.where(self.is_demand, -1.0, 1.0)

    @cached_property
    def market(self) -> Ints:
        """A number that the rows of one side, node and commodity share."""
        return self.market_of(self.is_demand, self.node, self.commodity)

    def market_of(self, is_demand: Flags, node: Ints, commodity: Ints) -> Ints:
        return (node * (int(self.commodity.max()) + 2) + commodity) * 2 + is_demand

    @cached_property
    def curve_end(self) -> Floats:
        """The quantity at which a constant-elasticity curve reaches its highest price; NaN for the others."""
        with np.errstate(all="ignore"):
            share = np.maximum(HIGHEST_PRICE ** (1 / self.power), LEAST_QUANTITY)
        return np.where(self.constant_elasticity, self.scale * share, np.nan)

    def quantity_range(self) -> tuple[Floats, Floats]:
        """The least and the most of each row. A capacity or a fixed supply is not here, as it is a named limit."""
        wanted, ends = self.is_demand & self.is_fixed, self.constant_elasticity
        lower = np.select([wanted & ~self.may_go_short, ends & self.is_demand], [self.fixed, self.curve_end], 0.0)
        return lower, np.select([wanted, ends & ~self.is_demand], [self.fixed, self.curve_end], np.inf)

    @cached_property
    def area_start(self) -> Floats:
        """Where the area under each curve is measured from: zero, unless the area from there is infinite."""
        return np.select([self.is_demand & self.is_fixed, self.power <= -1], [self.fixed, self.scale], 0.0)


def commodity_names(supply: Table, demand: Table) -> pd.Index:
    """The commodities in order of appearance; none where they have no names."""
    named = [table.frame["commodity"].dropna() for table in (supply, demand) if "commodity" in table]
    names: pd.Index = pd.Index(pd.concat(named).unique() if named else [], dtype="str")
    return names


def find_commodities(table: Table, column: str, names: pd.Index, findings: Findings, *, required: bool) -> Ints:
    """The position of each row's commodity. A blank is -1, or 0 where there is one commodity without a name."""
    if column not in table:
        if required and len(names):
            message = f"there is no column {column}, but the commodities have names"
            findings.add(Fault(message, table.file, suggestion="Say which commodity each row is about."))
        return np.full(len(table), -1 if len(names) else 0)
    blank, found = table.frame[column].isna().to_numpy(), locate(table.frame[column], names)
    unknown = "is a commodity that no row of supply or demand has"
    table.report(findings, ~blank & (found < 0), column, unknown, partial(did_you_mean, known=names))
    table.report(findings, blank & (required and len(names) > 0), column, "is blank, but the commodities have names")
    return found if len(names) else np.zeros(len(table), int)


def read_markets(
    table: Table, topology: Topology, commodities: pd.Index, shortage_cost: float | None, findings: Findings
) -> Markets:
    """The rows of one table, of either model."""
    is_demand, number = table.layout.name == "demand", partial(table.numbers, default=np.nan)
    nothing, quantity = np.full(len(table), np.nan), number("quantity")
    intercept = slope = price = elasticity = capacity = nothing
    shaped = np.zeros(len(table), bool)
    if table.layout == SUPPLY:
        intercept, capacity, quantity = table.numbers("cost"), quantity, nothing
    elif table.layout != DEMAND:
        intercept, slope, price, elasticity, capacity = map(
            number, ("intercept", "slope", "price", "elasticity", "capacity")
        )
        shaped = table.frame["curve"].eq("constant-elasticity").to_numpy(bool) if "curve" in table else shaped
        _check_curves(table, shaped, findings)

    through_point = np.abs(elasticity) > 0
    shaped = shaped & through_point
    fixed = np.where(through_point, np.nan, quantity)
    with np.errstate(all="ignore"):
        intercept = np.where(through_point, np.where(shaped, 0.0, price * (1 - 1 / elasticity)), intercept)
        slope = np.where(through_point, np.where(shaped, price, price / (elasticity * quantity)), slope)
        power = np.where(shaped, 1 / elasticity, 1.0)
        size = np.where(np.isnan(quantity), np.fmin(np.abs(intercept / slope), capacity), quantity)
    shortage = _shortage_costs(table, np.isnan(intercept), shortage_cost, findings) if is_demand else nothing
    return Markets(
        is_demand=np.full(len(table), is_demand),
        node=topology.find_nodes(table, "node", findings),
        commodity=find_commodities(table, "commodity", commodities, findings, required=True),
        intercept=np.nan_to_num(np.where(np.isnan(shortage), intercept, shortage)),
        slope=np.nan_to_num(slope),
        scale=np.where(shaped, quantity, 1.0),
        power=power,
        constant_elasticity=shaped,
        capacity=np.where(np.isnan(capacity), np.inf, capacity),
        fixed=fixed,
        may_go_short=~np.isnan(shortage),
        size=size,
    )


def _shortage_costs(table: Table, fixed: Flags, default: float | None, findings: Findings) -> Floats:
    own = table.numbers("shortage_cost")
    table.report(
        findings, ~fixed & ~np.isnan(own), "shortage_cost", "is on a curve, and only a fixed quantity goes short"
    )
    return np.where(fixed, table.numbers("shortage_cost", default), np.nan)


def _check_curves(table: Table, shaped: Flags, findings: Findings) -> None:
    """Each row must state one curve, which slopes the way of its side."""
    names = ("intercept", "slope", "price", "quantity", "elasticity", "capacity")
    values = {name: table.numbers(name) for name in names}
    given = {name: ~np.isnan(column) for name, column in values.items()}
    # A cell that could not be read is already a fault, and is not blank.
    faulty = table.frame.index.isin([fault.row for fault in findings.faults if fault.file == table.file])

    def report(wrong: Flags, column: str, message: str, suggestion: str = _FORMS) -> None:
        table.report(findings, wrong & ~faulty, column, message, suggestion)

    line, point = given["intercept"] | given["slope"], given["price"] | given["elasticity"]
    report(~line & ~point & ~given["quantity"], "node", "has no curve")
    report(given["slope"] & ~given["intercept"], "slope", "has no intercept beside it")
    for name in ("price", "quantity", "elasticity"):
        advice = "A curve's most is its `capacity`." if name == "quantity" else _FORMS
        report(line & given[name], name, "is beside an intercept or slope, and a row has one curve", advice)
        report(~line & point & ~given[name], name, "is blank in a curve through a point")
    report(shaped & ~point, "curve", "needs a price, a quantity and an elasticity")
    elastic = np.abs(values["elasticity"]) > 0
    report(elastic & (values["quantity"] == 0), "quantity", "gives no curve", "Give a point with some quantity.")
    report(~line & ~elastic & given["quantity"] & given["capacity"], "capacity", "limits a quantity that is fixed")
    sign, way = (
        (-1, "positive, but demand falls") if table.layout.name == "demand" else (1, "negative, but supply rises")
    )
    for name in ("slope", "elasticity"):
        report(sign * values[name] < 0, name, f"is {way} with the price", "Change its sign.")
