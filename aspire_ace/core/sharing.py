"""Tables that all threads share."""

import threading
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def shared(keep: int) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Cache the last ``keep`` results, and let one thread build each while the others wait.

    With ``lru_cache`` alone, every core would build its own copy at the start of a pass.
    """

    def decorate(build: Callable[P, T]) -> Callable[P, T]:
        cached: Callable[..., T] = lru_cache(keep)(build)
        lock = threading.Lock()

        @wraps(build)
        def get(*args: P.args, **kwargs: P.kwargs) -> T:
            with lock:
                return cached(*args, **kwargs)

        return get

    return decorate
