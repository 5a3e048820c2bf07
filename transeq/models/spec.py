"""The settings that every model has."""

from collections.abc import Callable
from typing import Any, Literal

from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from transeq.models.limits.spec import Constraint
from transeq.models.outcome import STATE
from transeq.tables.columns import Layout
from transeq.tables.source import Strict, TableSource

Sources = dict[str, tuple[TableSource, Layout]]


class Solver(Strict):
    """How to solve, and when to stop."""

    method: Literal["auto", "adm", "adm-fast", "newton", "highs", "coordinate-descent"] = "auto"
    """The [method](methods.md) that runs in every round. `auto` chooses by the structure of the model."""
    tolerance: float = Field(default=1e-8, gt=0)
    """The bound on gap, violation and complementarity, all relative."""
    max_iterations: int | None = Field(default=None, ge=1)
    """The most iterations; the default depends on the method."""
    time_limit: float | None = Field(default=None, gt=0)
    """The most seconds of solving. It also bounds [what follows the last round](results.md#nothing-is-lost)."""
    threads: int | None = Field(default=None, ge=1, le=1024)
    """The number of threads; by default, one for each core."""
    beta: float | None = Field(default=None, gt=0)
    """The step of `adm`, below 4 mu."""
    delta: float | None = Field(default=None, gt=0, lt=2)
    """The relaxation of `adm`."""
    mu: float | None = Field(default=None, gt=0)
    """The co-coercivity modulus for `adm`; by default derived from the cost slopes."""


class ModelSpec(Strict):
    """What to solve. Each model adds its `model` name, its `data` and its own sections."""

    title: str = ""
    """A heading for the summary, the map and the report."""
    constraints: list[Constraint] = Field(default_factory=list)
    """Limits on the flows."""
    solver: Solver = Field(default_factory=Solver)
    cost: SkipJsonSchema[Callable[..., Any] | None] = Field(default=None, exclude=True)
    """In Python: link flows in, link costs out, in the order of the links table."""
    cost_derivative: SkipJsonSchema[Callable[..., Any] | None] = Field(default=None, exclude=True)
    """In Python: link flows in; out, the slope of each link's cost, or the whole Jacobian."""

    @property
    def omitted(self) -> frozenset[str]:
        """The tables, or the state, that the scenario does not want built."""
        return frozenset()

    @property
    def wants_price_matrices(self) -> bool:
        return False

    @property
    def extras(self) -> list[str]:
        """The state, the tables by pair and the files of matrices that the scenario asks for."""
        return [] if STATE in self.omitted else [STATE]

    def sources(self) -> Sources:
        """Every table to read, under the key by which the model will ask for it."""
        return {key: source for constraint in self.constraints for key, source in constraint.sources().items()}
