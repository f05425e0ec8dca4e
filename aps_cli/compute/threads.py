"""One BLAS thread: more would change the rounding, and gain nothing on small matrices."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (so that its BLAS is found too)
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)  # finding the libraries takes milliseconds


def one_thread() -> AbstractContextManager[Any]:
    """In force at once, and until the end of its `with`."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit
