"""What a kernel's machine code depends on, as a digest.

numba copies into a kernel the code of all that it calls, the values of the constants that it reads, and the order of
the fields of its named tuples, whichever files these come from. The digest covers just those, so an edit elsewhere
leaves it alone. It is taken from the loaded code and not from the files, which an upgrade may replace during a run.
"""

import hashlib
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.extending import _Intrinsic


def fingerprint(function: FunctionType, arguments: Iterable[Any], settings: object) -> bytes:
    """A digest of `function`, as compiled with these `settings` for `arguments` of these numba types."""
    walk = _Walk(_package_of(function))
    facts = [
        *walk.describe(function),
        *walk.describe(settings),
        *(fact for argument in arguments for fact in _describe_type(argument)),
    ]
    return hashlib.sha256("\n".join(facts).encode()).digest()


class _Walk:
    """Describes values, and all that they refer to within one package. What lies outside it is known by its name."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._visited: set[FunctionType] = set()

    def describe(self, value: Any) -> Iterator[str]:
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            yield from self.describe(value.targetoptions)
            yield from self._function(value.py_func)
        elif isinstance(value, _Intrinsic):
            yield from self._function(value._defn)
        elif isinstance(value, FunctionType) and _package_of(value) == self._package:
            yield from self._function(value)
        elif isinstance(value, CodeType):
            yield value.co_code.hex()
            yield repr((value.co_names, value.co_varnames, value.co_exceptiontable))
            yield from self.describe(value.co_consts)
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape))
            yield value.tobytes().hex()
        elif isinstance(value, tuple):
            yield _describe_class(type(value))
            yield str(len(value))
            for item in value:
                yield from self.describe(item)
        elif isinstance(value, dict):
            yield from self.describe(tuple(sorted(value.items())))
        elif isinstance(value, frozenset):
            yield repr(sorted(map(repr, value)))  # a set's own order changes from run to run
        elif isinstance(value, type):
            yield _describe_class(value)
            yield from self.describe(getattr(value, "_field_defaults", None))
            yield repr(getattr(value, "__members__", None))  # of an enumeration
        elif hasattr(value, "__name__"):
            yield f"{getattr(value, '__module__', '')}.{value.__name__}"
        else:
            yield repr(value)

    def _function(self, function: FunctionType) -> Iterator[str]:
        yield f"{function.__module__}.{function.__qualname__}"
        if function in self._visited:
            return
        self._visited.add(function)
        yield from self.describe(function.__code__)
        yield from self.describe(function.__defaults__)
        names = sorted(_names_in(function.__code__))
        read = [function.__globals__[name] for name in names if name in function.__globals__]
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        for value in self._with_attributes(read + enclosed, names):
            yield from self.describe(value)

    def _with_attributes(self, values: list[Any], names: list[str]) -> list[Any]:
        """`values`, and whatever these `names` may reach through the package's modules among them, as in `a.b.C`."""
        reached = list(values)
        opened = set()
        for value in reached:  # which grows on the way
            if isinstance(value, ModuleType) and _package_of(value) == self._package and value not in opened:
                opened.add(value)
                reached.extend(vars(value)[name] for name in names if name in vars(value))
        return reached


def _names_in(code: CodeType) -> set[str]:
    """The names of the globals and attributes that this code uses, with those of the functions defined in it."""
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _describe_type(argument: Any) -> Iterator[str]:
    """A numba type's own name leaves out the fields of its named tuples."""
    yield str(argument)
    if isinstance(argument, numba.types.BaseNamedTuple):
        yield _describe_class(argument.instance_class)
    if isinstance(argument, numba.types.BaseTuple):
        for item in argument:
            yield from _describe_type(item)
    elif hasattr(argument, "dtype"):
        yield from _describe_type(argument.dtype)


def _describe_class(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}{getattr(kind, '_fields', ())}"


def _package_of(owned: FunctionType | ModuleType) -> str:
    module = owned.__name__ if isinstance(owned, ModuleType) else owned.__module__
    return (module or "").partition(".")[0]
