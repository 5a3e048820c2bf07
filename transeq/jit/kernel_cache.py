"""Keeps compiled kernels between runs. Whatever is wrong with a kept one, the kernel is compiled and kept afresh.

numba's own cache cannot promise that. It unpickles an index before it checks it, runs object code unchecked, and does
not notice a change in another file. Here each signature of a kernel has one file, and there is no index. The file
begins with a seal: a digest of the kernel's fingerprint together with the rest of the file. A stale file and a damaged
one both fail that one check, before anything is unpickled.
"""

import hashlib
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize, sigutils

from transeq.jit.fingerprint import fingerprint

SEAL_BYTES = hashlib.sha256().digest_size
# Enough of a digest to tell a kernel's signatures apart, and short enough for a path on Windows.
NAME_DIGITS = 16


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Stands in for numba's cache of one function, which is compiled with these `options`."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function = function
        self._options = options

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function; None if it must be compiled."""
        if self._packer is None:
            return None
        context.refresh()
        try:
            kept = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        payload = kept[SEAL_BYTES:]
        if kept[:SEAL_BYTES] != self._seal(signature, payload):
            return None
        try:
            return self._packer.rebuild(context, pickle.loads(payload))
        except Exception:  # it names something that is gone, and unpickling may raise anything
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep the compiled function, if the folder can be written to."""
        if self._packer is None or not self._packer.check_cachable(compiled):
            return
        payload = serialize.dumps(self._packer.reduce(compiled))
        with suppress(OSError):
            _write_whole(self._path(signature, compiled.codegen), self._seal(signature, payload) + payload)

    @cached_property
    def _packer(self) -> Any:
        """numba's means to pack a compiled function, with its choice of folder. None if no folder is writable.

        It tries `NUMBA_CACHE_DIR`, then `__pycache__` beside the source, then the user's own cache.
        """
        try:
            return caching.CompileResultCacheImpl(self._function)
        except (RuntimeError, OSError):
            return None

    def _path(self, signature: Any, codegen: Any) -> Path:
        """An upgrade writes over the same file. Pythons and processors that share a folder each have their own."""
        variant = (self._function.__qualname__, str(signature), sys.implementation.cache_tag, codegen.magic_tuple())
        digits = hashlib.sha256(repr(variant).encode()).hexdigest()[:NAME_DIGITS]
        source = Path(self._function.__code__.co_filename).stem
        name = self._function.__name__.strip("<>")
        return Path(self._packer.locator.get_cache_path()) / f"{source}.{name}.{digits}.kernel"

    def _seal(self, signature: Any, payload: bytes) -> bytes:
        arguments, result = sigutils.normalize_signature(signature)
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        settings = (self._options, versions, numba.config.BOUNDSCHECK)
        return hashlib.sha256(fingerprint(self._function, (*arguments, result), settings) + payload).digest()


def _write_whole(path: Path, content: bytes) -> None:
    """Another process sees the old file or the new one, and never a part of either."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex[:NAME_DIGITS]}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
