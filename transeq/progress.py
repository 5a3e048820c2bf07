"""What a long step says of itself. A plain sentence stays on the screen, and an `Update` gives way to the next."""

from collections.abc import Callable

Say = Callable[[str], None]
# Is told the share of a step that is done, and may raise to end the step.
Advance = Callable[[float], None]


class Update(str):
    """A sentence that says how far a step has come."""

    __slots__ = ()


def unwatched(share: float) -> None:
    """The `Advance` of a step that nobody follows."""
