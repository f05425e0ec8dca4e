"""What aps says about a measurement: notes and warnings."""

from dataclasses import dataclass, field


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
