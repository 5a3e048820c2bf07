"""Where everything flows on a network with limits, and what each limit is worth."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from transeq.errors import InputError, Notice
from transeq.sweep import sweep  # Now, or its package would take the name when first imported.

if TYPE_CHECKING:
    from transeq import vi
    from transeq.api import run, spatial_price, traffic, transportation
    from transeq.result import Comparison, Result, compare, load_results

__all__ = [
    "Comparison",
    "InputError",
    "Notice",
    "Result",
    "compare",
    "load_results",
    "run",
    "spatial_price",
    "sweep",
    "traffic",
    "transportation",
    "vi",
]


def __getattr__(name: str) -> Any:
    """Import each public name on first use, so that `transeq --help` and `transeq.vi` do not wait for pandas."""
    if name == "vi":
        return import_module("transeq.vi")
    if name == "__version__":
        return import_module("importlib.metadata").version("transeq")
    if name in ("run", "spatial_price", "traffic", "transportation"):
        return getattr(import_module("transeq.api"), name)
    if name in __all__:
        return getattr(import_module("transeq.result"), name)
    raise AttributeError(f"module 'transeq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
