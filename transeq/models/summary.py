"""The type of `Result.summary`, which is a plain dictionary at run time. The manual's table is made from it."""

from typing import Literal, NotRequired, TypedDict

Status = Literal["solved", "not-converged", "infeasible"]


class Seconds(TypedDict):
    """The time that each step of a run took."""

    read: float
    """Reading and checking the inputs."""
    solve: float
    """Solving, and making the result tables."""
    write: float
    """Writing the files. It is 0 until they are written."""


class TripCounts(TypedDict):
    """What became of the trips. Every trip that was read is counted under one of the other keys."""

    read: float
    """The trips in the demand tables."""
    assigned: float
    """Those that travel on the network."""
    intrazonal: float
    """Those that stay within their zone."""
    dropped: NotRequired[float]
    """With `no_route = "drop"`: those that have no route."""
    suppressed: NotRequired[float]
    """With elastic demand: those that are priced off. Negative if cheap travel draws more trips."""


class AccountTotals(TypedDict):
    """Who pays whom. What consumers spend is the sum of the rest."""

    consumer_spending: float
    """Price times demand."""
    producer_revenue: float
    """Price times supply."""
    freight: float
    """Flow times cost."""
    tariff_revenue: float
    """Tariffs, and penalties paid above soft limits."""
    export_tax_revenue: float
    """Export taxes, less subsidies."""
    quota_rent: float
    """Flow times the rest of the limit prices."""


class CommonSummary(TypedDict):
    """The keys that every run has."""

    format_version: int
    """The format of the result files, which is 1."""
    version: str
    """The version of transeq that made the run."""
    model: Literal["traffic", "transportation", "spatial-price"]
    """The model that was solved."""
    title: str
    """The scenario's title, which may be empty."""
    status: Status
    """`solved`, `not-converged` or `infeasible`."""
    reason: str
    """Why the run ended, in a sentence or two."""
    method: str
    """The [method](methods.md) that gave the answer, or `none` if none ran."""
    iterations: int
    """The number of iterations."""
    gap: float | None
    """The relative gap, as [traffic](traffic.md#residuals) or [freight](freight.md#residuals) defines it."""
    violation: float | None
    """The relative violation of limits and balances."""
    complementarity: float | None
    """The relative error of pricing a limit that has slack."""
    total_cost: float | None
    """Flow times cost, without limit prices."""
    objective: float | None
    """What the equilibrium minimises. Null where it minimises nothing."""
    seconds: Seconds
    """The time that each step took."""


class Summary(CommonSummary, total=False):
    """The status, residuals and totals of a run. The keys given here are those that only some runs have."""

    methods: list[str]
    """The methods that ran, in the order of their first use. Results of version 0.1.0 lack it."""
    left_out: list[str]
    """The tables, matrices or state that were asked for and [could not be made or written](#nothing-is-lost)."""
    shortfall: float | None
    """If [infeasible](infeasible.md): the least demand that must go unserved."""
    conflict: list[str]
    """If infeasible: the names of limits that cannot all hold."""
    trips: TripCounts
    """Traffic: what became of the trips."""
    price_of_anarchy: float | None
    """Traffic, [on request](traffic.md#further-results): total cost in user equilibrium over that at the optimum."""
    quantity: float | None
    """Commodity models: what is delivered."""
    shortage: float | None
    """Commodity models, where demand may go short: what does."""
    penalties: float | None
    """Commodity models, with soft limits: what is paid for going beyond them."""
    welfare: float | None
    """Spatial prices: the sum of all surpluses, revenues and rents. Null where a surplus has no finite value."""
    typical_flow: float | None
    """Commodity models: the mean quantity of a demand row."""
    typical_price: float | None
    """Commodity models: the mean price that buyers pay."""
    accounts: AccountTotals | None
    """Commodity models: who pays whom. Null if infeasible."""
