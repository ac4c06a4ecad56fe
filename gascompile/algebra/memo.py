"""Remembering what a method gave, for as long as its object lives."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


def memoised(method: Method) -> Method:
    """For a pure method, of a frozen record too. `functools.cache` would keep the object alive."""

    @wraps(method)
    def remembered(self: Any, *args: Any) -> Any:
        known = vars(self).setdefault(f"_memo_{method.__name__}", {})
        if args not in known:
            known[args] = method(self, *args)
        return known[args]

    return cast(Method, remembered)
