"""A stand-in for `functools.lru_cache` whose contents can be copied along with a simulation."""

import functools
from collections.abc import Callable
from types import MethodType
from typing import Any


class CallCache:
    def __init__(self, function: Callable[..., Any], maxsize: int | None, typed: bool) -> None:
        functools.update_wrapper(self, function, updated=())
        self._function, self._maxsize, self._typed = function, maxsize, typed
        self._results: dict[tuple[Any, ...], Any] = {}
        self._hits = self._misses = 0

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        key: tuple[Any, ...] = (arguments, *options.items())
        if self._typed:
            key += tuple(map(type, (*arguments, *options.values())))
        results = self._results
        if key in results:
            self._hits += 1
            results[key] = result = results.pop(key)  # the latest used is the last to go
            return result
        self._misses += 1
        results[key] = result = self._function(*arguments, **options)
        if self._maxsize is not None and len(results) > self._maxsize:
            del results[next(iter(results))]
        return result

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def cache_clear(self) -> None:
        self._results.clear()
        self._hits = self._misses = 0

    def cache_info(self) -> Any:
        return functools._CacheInfo(self._hits, self._misses, self._maxsize, len(self._results))
