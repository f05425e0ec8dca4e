"""The scenarios and the sample measurement that come with aps."""

from pathlib import Path

from aps_cli.errors import InputError, suggest


def _folder() -> Path:
    """Return the folder of the bundled scenarios: which a wheel has inside the package."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_folder().rglob("*.yaml"))}


def bundled_examples() -> dict[str, Path]:
    return bundled_scenarios() | {"covariance": _folder() / "covariance.csv"}


def find_scenario(name: str) -> Path:
    """Return the path of this file, or else that of the bundled scenario of this name."""
    bundled = bundled_scenarios()
    try:
        if Path(name).is_file():
            return Path(name)
    except OSError:
        pass
    if name not in bundled:
        raise InputError(
            f"{name}: no such file or bundled scenario. {suggest(Path(name).stem, bundled)}"
        )
    return bundled[name]
