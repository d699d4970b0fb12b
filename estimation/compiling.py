"""Tight loops, compiled by Numba when first called. A program that calls none never imports it."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
_lock = threading.Lock()


def compiled(function: Function) -> Function:
    """Compile a tight loop. It releases the GIL, so threads run it in parallel."""
    return cast(Function, _Deferred(function, nogil=True, error_model="numpy"))


def vectorised(function: Function) -> Function:
    """Compile a sum over values that are never NaN, in whatever order is fastest."""
    return cast(Function, _Deferred(function, fastmath={"reassoc", "nnan", "nsz"}))


class _Deferred:
    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self._function, self._options = function, options

    def __call__(self, *arguments: Any) -> Any:
        with _lock:
            dispatcher = self._dispatcher
        return dispatcher(*arguments)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        # Compiled code can call only compiled code, so the loops that this one uses come first.
        namespace = self._function.__globals__
        for name in self._function.__code__.co_names:
            if isinstance(used := namespace.get(name), _Deferred):
                namespace[name] = used._dispatcher
        try:
            return numba.njit(cache=True, **self._options)(self._function)
        except RuntimeError:  # nowhere to keep the cache, as in a read-only installation
            return numba.njit(**self._options)(self._function)
