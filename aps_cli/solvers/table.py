"""The one table of method names."""

from collections.abc import Mapping

from aps_cli.solvers.auto.solver import Auto
from aps_cli.solvers.base import Solver
from aps_cli.solvers.beamformers import Bartlett, Capon
from aps_cli.solvers.douglas_rachford import DouglasRachford
from aps_cli.solvers.eapm import Eapm
from aps_cli.solvers.haugazeau import Haugazeau
from aps_cli.solvers.hybrid_nnls import HybridNnls
from aps_cli.solvers.l1 import L1
from aps_cli.solvers.min_norm import MinNorm
from aps_cli.solvers.neural import Neural
from aps_cli.solvers.nnls import Nnls

SolverTable = Mapping[str, type[Solver]]

BUILT_IN: SolverTable = {
    "auto": Auto,
    "haugazeau": Haugazeau,
    "hybrid-nnls": HybridNnls,
    "eapm": Eapm,
    "douglas-rachford": DouglasRachford,
    "nnls": Nnls,
    "l1": L1,
    "min-norm": MinNorm,
    "neural": Neural,
    "bartlett": Bartlett,
    "capon": Capon,
}
