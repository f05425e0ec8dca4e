"""What a user can say about a measurement, and what aps says back."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field

from aps_cli.model.geometry import Antennas, Panel, Points, Spacing
from aps_cli.model.prior import DEFAULT_RELATIVE_ALPHA, RelativeAlpha
from aps_cli.model.settings import AzimuthRange, Count, ElevationRange, Settings


class Options(Settings):
    antennas: Antennas | None = None
    spacing: Spacing | None = None
    panel: Panel | None = None
    sector: AzimuthRange | None = None
    elevation: ElevationRange | None = None
    points: Points | None = None
    noise_variance: Annotated[float, Field(ge=0)] | None = None
    snapshots: Count | None = None
    conjugate: bool = False
    layout: (
        Literal["covariance", "antenna-rows", "antenna-columns", "users-first", "users-last"] | None
    ) = None


class RunSettings(Settings):
    """What a scenario would set outside its methods. `--set` takes these too."""

    iterations: Annotated[Count, Field(le=10**6)] = 500
    relative_alpha: RelativeAlpha = DEFAULT_RELATIVE_ALPHA


@dataclass
class Report:
    notes: list[str] = field(default_factory=list)
    _warned_users: dict[str, list[int]] = field(default_factory=dict)

    def warn(self, message: str, user: int | None = None) -> None:
        """The same trouble in many users of a stack is told once."""
        users = self._warned_users.setdefault(message, [])
        if user is not None:
            users.append(user)

    @property
    def warnings(self) -> list[str]:
        return [
            f"User{'s' * (len(users) > 1)} {listed(users)}: {message}" if users else message
            for message, users in self._warned_users.items()
        ]


def listed(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 8} more" if len(numbers) > 8 else ""
    return ", ".join(map(str, numbers[:8])) + more
