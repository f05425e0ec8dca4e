"""Tries the other usual orders of the ports on a line's or a panel's data."""

from dataclasses import replace

import numpy as np

from aps_cli.estimation.check import Warn
from aps_cli.inputs.hardware import Hardware
from aps_cli.inputs.ports import has_polarisations
from aps_cli.model.array import AntennaArray
from aps_cli.model.operator import Operator
from aps_cli.types import Complex

_MOST_ANTENNAS = 256  # beyond it the trial would take longer than a second


def check_order(hardware: Hardware, operator: Operator, samples: Complex, warn: Warn) -> None:
    """From (users, N, N) covariances. A reversed axis, or a square panel turned, fits as well."""
    ports = operator.array.antennas
    if not hardware.is_lattice or not 4 <= ports <= _MOST_ANTENNAS or not len(samples):
        return
    between = ~np.eye(ports, dtype=bool)
    size = np.sum(np.abs(samples[:, between]) ** 2)

    def scatter(array: AntennaArray) -> tuple[float, float]:
        """Per free number among the entries that should be equal, and the count of those."""
        # Off to the side, a pair's second port may have any phase, as for an elliptic wave.
        depth = np.outer(array.slants == array.slants[0], [0.123, 0, 0])
        trial = Operator(replace(array, positions=array.positions + depth), operator.grid)
        left = (samples - trial.expand(trial.average(samples)))[:, between]
        free = max(ports**2 - ports - trial.rows + array.polarisations, 1)
        return float(np.sum(np.abs(left) ** 2)) / free, free * len(samples)

    own, numbers = scatter(operator.array)
    orders = _usual_orders(hardware, ports)
    fits = {order: scatter(hardware.array(ports, order)) for order in orders}
    if not fits:
        return
    best = min(fits, key=lambda order: fits[order][0])
    other, count = fits[best]
    if own * numbers / len(samples) > 1e-3 * size and own > (3 + 100 / count) * other:
        kind = " The ports look polarised." * (
            has_polarisations(best) and not has_polarisations(hardware.order)
        )
        warn(
            f"The data fit far better with --order {','.join(best)}.{kind} Check the order of "
            "the ports."
        )
    elif ("column", "pol") in fits and not has_polarisations(hardware.order):
        # Two independent polarisations, port after port, look like each source and a ghost.
        odd = np.add.outer(np.arange(ports), np.arange(ports)) % 2 == 1
        fitted = np.abs(operator.expand(operator.average(samples))) ** 2
        across, along = fitted[:, odd].sum(), fitted[:, ~odd & between].sum()
        if across < 0.03 * along and along > 0.5 * size:
            warn(
                "Neighbouring ports have nothing in common, so they look polarised, and each "
                "source would get a ghost. If they are pairs, give --order column,pol."
            )


def _usual_orders(hardware: Hardware, ports: int) -> list[tuple[str, ...]]:
    if not hardware.panel or hardware.panel[0] == 1:
        is_free = ports % 2 == 0 and (not hardware.panel or has_polarisations(hardware.order))
        return [("column", "pol"), ("pol", "column")] if is_free else []
    plain: list[tuple[str, ...]] = [("row", "column"), ("column", "row")]
    if not has_polarisations(hardware.order):
        return plain
    return [(*each[:at], "pol", *each[at:]) for each in plain for at in (0, 2, 1)]
