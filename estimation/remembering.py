"""Results of slow and pure functions, kept by the content of their arguments.

Calls on the same samples follow one another, as a quarter's do, and would each repeat this work.
"""

import functools
import hashlib
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_LARGEST_ARGUMENTS = 4_000_000  # bytes; the results of larger ones are not worth their memory
_BYTES_KEPT = 10_000_000  # of each function's arguments, which stand for its results' size
_LEAST_BYTES = 50_000  # that a result counts as
_lock = threading.Lock()
_results: dict[Callable[..., Any], OrderedDict[tuple[bytes, int], Any]] = {}


def remembered(function: Function) -> Function:
    """Keep the function's latest results. Callers share them, so none may change one."""

    @functools.wraps(function)
    def recall(*arguments: Any) -> Any:
        if (key := _digest(arguments)) is None:
            return function(*arguments)
        with _lock:
            known = _results.setdefault(function, OrderedDict())
            if key in known:
                known.move_to_end(key)
                return known[key]
        result = function(*arguments)
        with _lock:
            known[key] = result
            while sum(size for _, size in known) > _BYTES_KEPT:
                known.popitem(last=False)
        return result

    return cast(Function, recall)


def forget() -> None:
    """Drop every kept result."""
    with _lock:
        _results.clear()


def _digest(arguments: tuple[Any, ...]) -> tuple[bytes, int] | None:
    """Return a hash of the arguments' content and their size, or None if they are too large."""
    arrays: list[pickle.PickleBuffer] = []  # these are hashed where they lie, and never copied
    rest = pickle.dumps(arguments, protocol=5, buffer_callback=arrays.append)
    pieces = [memoryview(rest), *(each.raw() for each in arrays)]
    if (size := sum(each.nbytes for each in pieces)) > _LARGEST_ARGUMENTS:
        return None
    hashed = hashlib.sha256(repr([each.nbytes for each in pieces]).encode())
    for piece in pieces:
        hashed.update(piece)
    return hashed.digest(), max(size, _LEAST_BYTES)
