"""Limits BLAS to one thread. More would change the rounding, and not help small matrices."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (so that its BLAS is found too)
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)  # finding the libraries takes milliseconds


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, from this call until the end of the `with` block."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit
