"""Cuts a recording into windows of time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aps_cli.errors import InputError
from aps_cli.recordings.tensor import Tensor
from aps_cli.types import Real


@dataclass(frozen=True)
class Windows:
    axis: int  # of the tensor
    starts: range
    length: int
    rate_hz: float | None

    @classmethod
    def of(
        cls, tensor: Tensor, window: int | float, hop: int | float | None, rate_hz: float | None
    ) -> Self:
        """Cut a recording into windows. An int counts snapshots, and a float counts seconds.

        An incomplete last window is left out.
        """
        if tensor.length("user") > 1:
            raise InputError(
                "--window cuts the recording of one user, and this is a stack. Leave it out."
            )
        axes = [axis for axis in tensor.axes("snapshot") if tensor.variable.shape[axis] > 1]
        if len(axes) != 1:
            raise InputError(
                f"--window needs one axis of time, and {len(axes)} axes hold snapshots. If one of "
                "them holds subcarriers, call it frequency in --axes, and give --frequencies."
            )
        length, total = _snapshots(window, rate_hz), tensor.length("snapshot")
        if length > total:
            raise InputError(
                f"A window has {length} snapshots, but the recording only {total}. Shorten "
                "--window."
            )
        step = length if hop is None else _snapshots(hop, rate_hz)
        return cls(axes[0], range(0, total - length + 1, step), length, rate_hz)

    def ranges(self, number: int) -> dict[int, slice]:
        return {self.axis: slice(self.starts[number], self.starts[number] + self.length)}

    @property
    def times(self) -> Real:
        """The middle of each window: in seconds if the rate is known, and else in snapshots."""
        return np.asarray((np.array(self.starts) + self.length / 2) / (self.rate_hz or 1))


def _snapshots(duration: int | float, rate_hz: float | None) -> int:
    if isinstance(duration, int):
        return duration
    if not rate_hz:
        raise InputError("A window or a hop in seconds needs the rate. Give --sample-rate.")
    if (count := round(duration * rate_hz)) < 1:
        raise InputError("The window or the hop is shorter than one snapshot. Lengthen it.")
    return count
