"""How kernels are compiled, cached, announced and spread over threads.

A kernel may call the kernels and read the constants of any file of the package: `kernel_cache` compiles it again when
one of them changes. A kernel that is passed as an argument misses the cache, so pass a `Callback`'s address.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.core.ccallback import CFunc
from numba.extending import intrinsic
from threadpoolctl import ThreadpoolController

from transeq.jit.kernel_cache import KernelCache
from transeq.progress import Advance, unwatched

Function = TypeVar("Function", bound=Callable[..., Any])
T = TypeVar("T")


def kernel(function: Function) -> Function:
    """Compile a function on first use, free of the interpreter's lock, and cache it if there is anywhere to."""
    options = {"nogil": True, "error_model": "numpy"}
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(function, options)
    return cast(Function, dispatcher)


def leaf(function: Function) -> Function:
    """Compile a function that allocates nothing, so that a call need not count references to its arrays."""
    return cast(Function, numba.njit(_nrt=False, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """Compile a function into the kernels that call it, where a call for each arc would cost too much."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


class Callback:
    """A function `(record, number, out)` that a kernel of any module can `call` by its `address`.

    `record` points to one record of type `dtype`, and the function writes numbers to `out[0]`, `out[1]`... A kernel
    that is given an address stays in the cache, and keeps none of the function's code.
    """

    def __init__(self, function: Callable[..., None], dtype: np.dtype[Any], *, cache: bool = True) -> None:
        self._function = function
        self._dtype = dtype
        self._cache = cache

    @property
    def address(self) -> int:
        return int(self._compiled.address)

    @cached_property
    def _compiled(self) -> Any:
        types = numba.types
        record = types.CPointer(numba.from_dtype(self._dtype))
        arguments = (record, types.f8, types.CPointer(types.f8))
        options = {"error_model": "numpy"}
        compiled: Any = CFunc(self._function, (arguments, types.void), locals={}, options=dict(options))
        if self._cache:
            compiled._cache = KernelCache(self._function, options)
        compiled.compile()
        return compiled


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, address: Any, record: Any, number: Any, out: Any) -> Any:
    """Within a kernel, call the `Callback` at `address`. `record` and `out` are addresses too."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        address, record, number, out = arguments
        pointer = ir.IntType(8).as_pointer()
        prototype = ir.FunctionType(ir.VoidType(), [pointer, ir.DoubleType(), pointer])
        function = builder.inttoptr(address, prototype.as_pointer())
        builder.call(function, [builder.inttoptr(record, pointer), number, builder.inttoptr(out, pointer)])

    types = numba.types
    return types.void(types.intp, types.intp, types.f8, types.intp), generate


@contextmanager
def announce_compiling(say: Callable[[str], None] | None) -> Iterator[None]:
    """Say once that kernels are being compiled, if any is missing from the cache."""

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: object) -> None:
            if say and not self.said:
                self.said = True
                say("Compiling the traffic kernels. This takes up to a minute, and later runs reuse them.")

        def on_end(self, _: object) -> None: ...

    with event.install_listener("numba:compile", Announcer()):
        yield


class Workers:
    """Threads that run one function over blocks of work. Results come in the blocks' order, whatever the threads."""

    def __init__(self, threads: int | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.threads = threads or cores or 1
        self._pool = ThreadPoolExecutor(self.threads)

    def map(self, function: Callable[..., T], *blocks: Iterable[Any], advance: Advance = unwatched) -> list[T]:
        """`advance` is called on the caller's thread. However the call ends, no block is still being worked on."""
        jobs = list(zip(*blocks, strict=True))
        is_shared = self.threads > 1 and len(jobs) > 1
        futures = []
        results: list[T] = []
        try:
            if is_shared:
                futures += [self._pool.submit(function, *job) for job in jobs]
            for nth, job in enumerate(jobs):
                advance(nth / len(jobs))
                results.append(futures[nth].result() if is_shared else function(*job))
        except BaseException:
            wait([future for future in futures if not future.cancel()])
            raise
        return results

    def __enter__(self) -> "Workers":
        # With one BLAS thread its sums do not depend on the machine's cores, and its idle threads do not slow ours.
        self._blas = _libraries().limit(limits=1, user_api="blas")
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._blas.restore_original_limits()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
