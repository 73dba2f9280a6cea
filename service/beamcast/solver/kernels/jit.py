"""How kernels are compiled and cached."""

import contextlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

from beamcast.solver.kernels.sources import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds, and no more. The kernels test for NaN and infinity; and with reassociation, each caller's copy of
# a kernel would round differently, so that beams depended on which was loaded first.
FAST_MATH = ("contract", "nsz")
KERNELS: list[Any] = []


class _GivenDirectory(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """NUMBA_CACHE_DIR, also where it is read-only, as in a container image. One that is unusable is passed over."""

    def ensure_cache_path(self) -> None:
        try:
            super().ensure_cache_path()
        except OSError:
            if not os.access(self.get_cache_path(), os.R_OK | os.X_OK):
                raise


class _Locations(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_GivenDirectory, caching.InTreeCacheLocator, caching.UserWideCacheLocator)


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Goes stale when any file that a kernel's module imports changes. Numba's own looks only at the kernel's file."""

    _impl_class = _Locations

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = fingerprint(Path(function.__code__.co_filename))
        self._cache_file = caching.IndexDataCacheFile(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """A file that is cut or unreadable is a miss. Unpickling one can raise nearly anything."""
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


def can_cache() -> bool:
    """Whether kernels that are compiled now will be there at the next start."""
    folder = KERNELS[0]._cache.cache_path
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return folder is not None


def _compile(function: Function, **options: bool) -> Function:
    compiled = numba.njit(nogil=True, fastmath=set(FAST_MATH), error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    with contextlib.suppress(RuntimeError):  # no directory to cache in: compile at every start
        compiled._cache = _KernelCache(function)
    KERNELS.append(compiled)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function on first use, cached on disk, running without the GIL."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that neither allocates nor returns arrays, and so is spared reference counting."""
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """An inner kernel so short that calling it would cost more than its work."""
    return _compile(function, _nrt=False, forceinline=True)
