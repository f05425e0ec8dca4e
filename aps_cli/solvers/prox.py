"""The proximal operator of the data misfit in the prior's metric (the paper's Remark 3)."""

from aps_cli.model.lowrank import ShiftedLowRank
from aps_cli.model.operator import Operator
from aps_cli.solvers.qp.batch import EXACT, NonnegativeQP, Solution, Tolerance
from aps_cli.types import Real


class Prox:
    """prox(x) minimises ‖Ay − r‖² + ‖y − x‖²_M / (2γ) over y ≥ 0.

    That is ½ yᵀQy − cᵀy with Q = AᵀA + M/(2γ), which all trials share, and c = Aᵀr + Mx/(2γ).
    """

    def __init__(self, operator: Operator, metric: ShiftedLowRank, gamma: float) -> None:
        self.operator = operator
        self.metric = metric
        self._weight = 1 / (2 * gamma)
        self.problem = NonnegativeQP(metric.scaled(self._weight).plus_gram(operator.matrix))

    def linear_term(self, back_projection: Real, metric_x: Real) -> Real:
        """Return c = Aᵀr + Mx / (2γ), given Aᵀr and Mx."""
        return back_projection + self._weight * metric_x

    def __call__(
        self,
        back_projection: Real,
        metric_x: Real,
        start: Solution | None = None,
        tolerance: Tolerance = EXACT,
    ) -> Solution:
        return self.problem.solve(self.linear_term(back_projection, metric_x), start, tolerance)
