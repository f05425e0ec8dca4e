"""A covariance that is known, and has no parameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aps_cli.likelihood.terms.base import Term
from aps_cli.types import Complex


@dataclass(frozen=True, eq=False)
class BackgroundTerm(Term):
    covariance: Complex  # (H, N, N)

    @classmethod
    def of(cls, covariance: Complex) -> Self:
        return cls(np.zeros((1, 0)), covariance[None])

    def applied(self, covariance: Complex) -> Complex:
        return covariance + self.covariance
