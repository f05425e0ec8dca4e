"""The model of a sample covariance R̂, and its cost.

    R = G (field + rays) Gᴴ + diag(noise)
    cost = K (log det R + tr R⁻¹R̂) + ‖x‖² / 2

The cost is the negative log posterior of the parameters x of all terms, up to a constant.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from aps_cli.likelihood.derivatives import ROUNDING, Derivatives, diagonals
from aps_cli.likelihood.rows import Rows, remembered
from aps_cli.likelihood.terms.background import BackgroundTerm
from aps_cli.likelihood.terms.base import Term
from aps_cli.likelihood.terms.field import FieldTerm
from aps_cli.likelihood.terms.gains import GainTerm
from aps_cli.likelihood.terms.noise import NoiseTerm
from aps_cli.likelihood.terms.rays import RayTerm
from aps_cli.types import Complex, Real


@dataclass(frozen=True, eq=False)
class Sample(Rows):
    """The data that a model is fitted to. The loading is added to the diagonals of R̂ and R."""

    covariance: Complex  # (H, N, N): R̂, without the loading
    snapshots: Real  # (H,): K
    loading: Real  # (H,)

    @classmethod
    def of(cls, covariance: Complex, snapshots: float, loading: float) -> Self:
        return cls(covariance[None], np.array([snapshots], float), np.array([loading], float))

    def loaded(self, matrices: Complex) -> Complex:
        loaded = matrices.copy()
        diagonals(loaded)[:] += self.loading[:, None]
        return loaded


class Evaluation(NamedTuple):
    """What the cost and its derivatives need at one value of the parameters."""

    cost: Real  # (H,); infinite where R is not positive definite
    signal: Complex  # (H, N, N): R without the noise
    whitener: Complex  # (H, N, N): W, with W R Wᴴ = I
    residual: Complex  # (H, N, N): W (R̂ − R) Wᴴ


def whiteners(covariances: Complex) -> Complex:
    """Return the inverse Cholesky factors of (H, N, N) matrices. One that has none gets NaN."""
    result = np.empty_like(covariances)
    for row, covariance in enumerate(covariances):
        factor, failed = lapack.zpotrf(covariance, 1, 1)
        if failed:  # Nearly without noise, rounding can make a covariance indefinite.
            raised = covariance + math.sqrt(ROUNDING) * np.diag(covariance.diagonal())
            factor, failed = lapack.zpotrf(raised, 1, 1)
        result[row] = np.nan if failed else lapack.ztrtri(factor, 1, 0, 1)[0]
    return result


@dataclass(frozen=True, eq=False)
class Model(Rows):
    sample: Sample
    noise: NoiseTerm
    rays: RayTerm | None = None
    field: FieldTerm | None = None
    gains: GainTerm | None = None
    background: BackgroundTerm | None = None

    # The terms are applied in this order.
    TERMS: ClassVar[tuple[str, ...]] = ("field", "background", "rays", "gains", "noise")

    @property
    @remembered
    def terms(self) -> dict[str, Term]:
        return {name: term for name in self.TERMS if (term := getattr(self, name)) is not None}

    @property
    @remembered
    def x(self) -> Real:
        """The (H, P) parameters of all terms."""
        return np.concatenate([term.x for term in self.terms.values()], axis=1)

    def by_term(self, values: Real) -> dict[str, Real]:
        """Split (H, P) values, one for each parameter, among the terms."""
        parts, start = {}, 0
        for name, term in self.terms.items():
            parts[name] = values[:, start : start + term.x.shape[1]]
            start += term.x.shape[1]
        return parts

    def at(self, x: Real) -> Self:
        """Return the same model with other parameters."""
        parts = self.by_term(x)
        return self.changed(**{name: getattr(self, name).changed(x=parts[name]) for name in parts})

    def stepped(self, step: Real) -> Real:
        """Return the parameters after a step."""
        parts = self.by_term(step)
        return np.concatenate([getattr(self, name).stepped(parts[name]) for name in parts], axis=1)

    def signal(self) -> Complex:
        """Return the (H, N, N) covariance without the noise."""
        covariance = np.zeros_like(self.sample.covariance)
        for term in list(self.terms.values())[:-1]:
            covariance = term.applied(covariance)
        return covariance

    def prior_cost(self) -> Real:
        x = self.x
        return np.asarray(np.vecdot(x, x) / 2)

    def evaluate(self) -> Evaluation:
        signal = self.signal()
        covariance = self.noise.applied(signal)
        difference = self.sample.covariance - covariance
        diagonals(covariance)[:] += self.sample.loading[:, None]
        whitener = whiteners(covariance)
        residual = whitener @ difference @ whitener.conj().mT
        # log det R = −2 Σ log Wₙₙ, and tr R⁻¹R̂ is the trace of the residual plus the constant N.
        misfit = (diagonals(residual).real - 2 * np.log(diagonals(whitener).real)).sum(axis=1)
        cost = self.sample.snapshots * misfit + self.prior_cost()
        return Evaluation(np.where(np.isnan(cost), np.inf, cost), signal, whitener, residual)

    def whitened_derivatives(self, at: Evaluation) -> list[Derivatives]:
        """Return W ∂R/∂x Wᴴ, with one block for each term that has parameters."""
        blocks, transform = [], at.whitener
        for term in reversed(self.terms.values()):
            if term.x.size:
                blocks.append(term.derivatives(at.signal).transformed(transform))
            transform = term.passed_through(transform)
        return blocks[::-1]
