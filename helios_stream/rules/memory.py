"""Results that are kept with the object they were worked out from. Five WAFs mostly ask the same."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def remembered(most: int) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Like `lru_cache`, but each first argument has its own results, and takes them along when it goes.

    A result is shared, so it must not be changed.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        name = f"results of {function.__qualname__}"

        @wraps(function)
        def recall(*args: P.args, **kwargs: P.kwargs) -> T:
            results: dict[object, T] = vars(args[0]).setdefault(name, {})
            key = args[1:], *kwargs.items()
            found = results.pop(key) if key in results else function(*args, **kwargs)
            results[key] = found
            if len(results) > most:
                del results[next(iter(results))]
            return found

        return recall

    return decorate
