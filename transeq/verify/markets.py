"""The rows of the supply and demand tables, as the documentation states them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Findings
from transeq.models.commodity.spec import CommoditySpec
from transeq.models.limits.rows import Limits
from transeq.tables.ids import locate
from transeq.tables.table import Table
from transeq.tables.topology import Topology
from transeq.verify.audit import labels, product
from transeq.verify.limits import hard_limits

CURVE_COLUMNS = ("intercept", "slope", "price", "quantity", "elasticity", "capacity", "shortage_cost")
# Constant-elasticity demand ends at this many times its stated price, or at this share of its stated quantity.
HIGHEST_PRICE, LEAST_QUANTITY = 1e6, 1e-12
# Cross effects that differ by less than this share are one number, rounded in two ways.
SYMMETRY = 1e-10


def commodities_of(table: Table, column: str, commodities: pd.Index) -> Ints:
    """Each row's commodity: -1 for a blank, or 0 where there is only one, without a name."""
    if not len(commodities):
        return np.zeros(len(table), int)
    return locate(table.frame[column], commodities) if column in table else np.full(len(table), -1)


class Markets:
    """Supply rows, then demand rows. A place is one commodity at one node: commodity * nodes + node."""

    def __init__(
        self, spec: CommoditySpec, tables: Mapping[str, Table], topology: Topology, commodities: pd.Index
    ) -> None:
        self.topology, self.commodities, self.findings = topology, commodities, Findings()
        self.rows = rows = pd.concat(
            [self._read(tables[side], side) for side in ("supply", "demand")], ignore_index=True
        )
        self.place, self.buys = rows["place"].to_numpy(), (rows["side"] == "demand").to_numpy()
        self.names = row_names(rows)
        self.is_fixed = (rows["quantity"].notna() & (rows["elasticity"].fillna(0.0) == 0)).to_numpy()
        default = np.nan if spec.market.shortage_cost is None else spec.market.shortage_cost
        self.wanted = np.where(self.is_fixed & self.buys, rows["quantity"], np.nan)
        self.shortage_cost = np.where(self.is_fixed & self.buys, rows["shortage_cost"].fillna(default), np.nan)
        self.shaped = (rows["curve"] == "constant-elasticity").to_numpy() & ~self.is_fixed
        curve_end = rows["quantity"] * np.maximum(HIGHEST_PRICE ** rows["elasticity"], LEAST_QUANTITY)
        firm = np.where(np.isnan(self.shortage_cost), np.nan_to_num(self.wanted), 0.0)
        self.least = np.where(self.shaped & self.buys, curve_end, firm)
        self.most = np.nan_to_num(self.wanted, nan=np.inf)
        self.effects = self._effects(tables["cross_effects"]) if "cross_effects" in tables else None
        self.findings.raise_faults()

    def _places(self, table: Table, prefix: str = "") -> Ints:
        commodity = commodities_of(table, f"{prefix}commodity", self.commodities)
        return commodity * len(self.topology.node_ids) + self.topology.find_nodes(table, f"{prefix}node", self.findings)

    def _read(self, table: Table, side: str) -> pd.DataFrame:
        rows = pd.DataFrame({name: table.numbers(name) if table.layout.get(name) else np.nan for name in CURVE_COLUMNS})
        if table.layout.get("cost"):  # A supplier of the transportation model is a flat curve, up to its quantity.
            rows = rows.assign(intercept=table.numbers("cost"), capacity=rows["quantity"], quantity=np.nan)
        curves = table.frame["curve"].to_numpy() if "curve" in table else None
        rows = rows.assign(side=side, place=self._places(table), curve=curves)
        commodity, node = np.divmod(rows["place"].to_numpy(), len(self.topology.node_ids))
        return rows.assign(
            node=self.topology.node_ids[node], commodity=self.commodities[commodity] if len(self.commodities) else None
        )

    def _effects(self, table: Table) -> sparse.csr_array:
        """What a unit of each row adds to the price of each other."""
        side, count = table.frame["side"].to_numpy(), len(self.rows)
        effects = pd.DataFrame({"side": side, "place": self._places(table), "other": self._places(table, "other_")})
        rows = self.rows[["side", "place"]].reset_index()
        effects = effects.assign(slope=table.numbers("slope")).merge(rows.rename(columns={"index": "moved"}))
        effects = effects.merge(rows.rename(columns={"index": "mover", "place": "other"}))
        return sparse.csr_array((effects["slope"], (effects["moved"], effects["mover"])), (count, count))

    def marginals(self, traded: Floats) -> Floats:
        """Each curve's price at the quantity traded. A fixed quantity has its shortage cost, or else zero."""
        return self._own_prices(traded) + (0.0 if self.effects is None else self.effects @ traded)

    def _own_prices(self, traded: Floats) -> Floats:
        intercept, slope, price, quantity, elasticity = self.rows[list(CURVE_COLUMNS[:5])].to_numpy().T
        ratio = traded / quantity
        through_point = price * np.where(self.shaped, ratio ** (1 / elasticity), 1 + (ratio - 1) / elasticity)
        own = np.where(np.isnan(intercept), through_point, intercept + np.nan_to_num(slope) * traded)
        return np.where(self.is_fixed, np.nan_to_num(self.shortage_cost), own)

    def areas(self, traded: Floats) -> Floats:
        """The area under each curve, up to the quantity traded; where that is infinite, from the quantity stated.

        Cross effects between curves count half for each, which adds up rightly where they are symmetric.
        """
        price, quantity, elasticity = self.rows[["price", "quantity", "elasticity"]].to_numpy().T
        ratio, rise = traded / quantity, 1 + 1 / elasticity
        shaped = price * quantity * np.where(rise == 0, np.log(ratio), (ratio**rise - (rise < 0)) / rise)
        straight = (traded - np.nan_to_num(self.wanted)) * self._own_prices(traded / 2)
        crossed = 0.0 if self.effects is None else traded * (self.effects @ np.where(self.is_fixed, traded, traded / 2))
        return np.asarray(np.where(self.shaped, shaped, straight) + crossed)

    def area_terms(self, traded: Floats) -> Floats:
        """The size of the terms that each area is made of."""
        at_ends = np.abs(self._own_prices(traded)) + np.where(self.shaped, 0.0, np.abs(self._own_prices(0 * traded)))
        crossed = 0.0 if self.effects is None else abs(self.effects) @ traded
        return np.abs(self.areas(traded)) + product(traded, np.where(self.is_fixed, 0.0, at_ends + crossed))

    @property
    def stated_quantities(self) -> Floats:
        """Every quantity that the rows state or imply, with NaN for each blank."""
        rows = self.rows
        return np.concatenate([rows["quantity"], rows["capacity"], rows["intercept"] / rows["slope"]])

    @property
    def inelastic(self) -> Flags:
        """The curves of constant elasticity under which the area is infinite."""
        return self.shaped & self.buys & (self.rows["elasticity"].to_numpy() >= -1)

    @property
    def asymmetric(self) -> Flags:
        """The curves that move or are moved by others, on a side whose cross effects are not symmetric."""
        found = np.zeros(len(self.rows), bool)
        if self.effects is None:
            return found
        for side in (self.buys, ~self.buys):
            curves = np.flatnonzero(side & ~self.is_fixed)
            among = self.effects[curves][:, curves]
            if among.nnz and abs(among - among.T).max() > SYMMETRY * abs(among).max():
                found[curves] = (abs(among) + abs(among.T)).sum(axis=1) > 0
        return found

    def limits(self, first_column: int) -> Limits:
        """The capacities, and the fixed supplies."""
        exact = np.where(self.is_fixed & ~self.buys, self.rows["quantity"], np.nan)
        upper = np.where(np.isnan(exact), self.rows["capacity"], exact)
        limited = np.isfinite(upper)
        weights = sparse.eye_array(len(upper), first_column + len(upper), k=first_column, format="csr")[limited]
        return hard_limits(self.names[limited], weights, np.nan_to_num(exact, nan=-np.inf)[limited], upper[limited])


def row_names(rows: pd.DataFrame) -> pd.Index:
    """`supply[Gary/coils]`, or `supply[Gary/coils#2]` where a market has several rows."""
    markets = pd.Series(labels(rows, "side") + "[" + labels(rows, "node", "commodity"))
    steps = ("#" + (markets.groupby(markets).cumcount() + 1).astype("str")).where(markets.duplicated(keep=False), "")
    return pd.Index(markets + steps + "]")
