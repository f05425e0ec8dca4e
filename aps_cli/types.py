"""Array aliases. Shapes stand in docstrings: N antennas, D grid points, M rows of A, B trials."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
AnyArray = NDArray[Any]

TINY = 1e-300  # A divisor is raised to at least this, so that zero over zero gives zero.
