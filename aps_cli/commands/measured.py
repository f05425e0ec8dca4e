"""The commands for a user's own measurements: `aps estimate`, `aps learn` and `aps convert`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aps_cli.commands import shared
from aps_cli.errors import InputError

if TYPE_CHECKING:
    from aps_cli.estimation.pipeline import UserEstimate
    from aps_cli.request import Request

_MOST_USERS_SHOWN = 20
_LAYOUTS = "covariance, antenna-rows, antenna-columns, users-first or users-last"
_OPTIONS = [
    click.argument("file", type=shared.PATH),
    click.option("--method", default="auto", metavar="NAME", help="See `aps methods` [auto]."),
    shared.set_option,
    click.option("--prior", type=shared.PATH, metavar="FILE", help="From `aps learn`."),
    click.option("--antennas", type=int, metavar="N", help="Settles which axis holds them."),
    click.option("--spacing", type=float, help="In wavelengths [0.5]."),
    click.option("--panel", metavar="RxC", help="A planar array, numbered row by row."),
    click.option("--positions", type=shared.PATH, metavar="FILE", help="x, y, z in wavelengths."),
    click.option("--sector", type=float, nargs=2, metavar="LO HI", help="Azimuths in degrees."),
    click.option(
        "--elevation", type=float, nargs=2, metavar="LO HI", help="Elevations in degrees."
    ),
    click.option("--points", metavar="N|NxM", help="Grid size [follows the resolution]."),
    click.option("--noise-variance", type=float, help="Per antenna [estimated]."),
    click.option("--snapshots", type=int, metavar="K", help="How many a covariance averages."),
    click.option("--key", metavar="NAME", help="The variable to read."),
    click.option("--layout", metavar="KIND", help=f"What the numbers are: {_LAYOUTS}."),
    click.option("--conjugate", is_flag=True, help="For the opposite phase convention."),
    shared.plugin_option,
]


def _measurement_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@click.command()
@_measurement_options
@click.option("--out", type=shared.PATH, metavar="FILE", help="Write a .csv, .npy or .mat.")
@click.option("--plot", type=shared.PATH, metavar="FILE", help="Draw a .png, .pdf or .svg.")
def estimate(out: Path | None, plot: Path | None, **given: Any) -> None:
    """Estimate the spectrum of your own measurement.

    FILE holds a covariance, snapshots or a stack of covariances, as .npy, .npz, .mat or text.
    """
    import numpy as np

    from aps_cli.files import outputs
    from aps_cli.files.access import write_files

    _check_output(out, outputs.SUFFIXES, given)
    _check_output(plot, (".png", ".pdf", ".svg"), given)
    request = _request(**given)
    setup, users = request.estimate()
    grid, is_stack = setup.operator.grid, setup.recording.user_axis is not None
    _print_report(request, users, is_stack)
    files = {}
    if out:
        power = np.array([user.power.reshape(grid.shape) for user in users])
        files[out] = outputs.spectra_bytes(
            out.suffix.lower(), grid, power if is_stack else power[0]
        )
    if plot:
        from aps_cli.plots.spectra import estimate_picture

        title = f"{given['file'].name} ({request.method})"
        files[plot] = estimate_picture(grid, users, title, plot.suffix.lower())
    write_files(files)
    for path in files:
        click.echo(f"Wrote {path}")


@click.command()
@_measurement_options
@click.option("--out", type=shared.PATH, required=True, metavar="FILE", help="The .npz to write.")
def learn(out: Path, **given: Any) -> None:
    """Learn a prior from spectra, or from past covariances."""
    from aps_cli.files.access import write_files
    from aps_cli.files.datasets import prior_bytes

    _check_output(out, (".npz",), given)
    request = _request(**given)
    prior = request.learn()
    _print_report(request, [], is_stack=True)
    write_files({out: prior_bytes(prior)})
    click.echo(f"Wrote {out}: {len(prior.spectra)} spectra on {prior.grid}.")


@click.command()
@_measurement_options
@click.option("--from-ghz", type=float, required=True, help="The frequency of FILE.")
@click.option("--to-ghz", type=float, required=True, help="The frequency wanted.")
@click.option("--out", type=shared.PATH, required=True, metavar="FILE", help=".csv, .npy or .mat.")
def convert(from_ghz: float, to_ghz: float, out: Path, **given: Any) -> None:
    """Turn an uplink covariance into the downlink one.

    --spacing and --positions are in uplink wavelengths. The result holds no noise.
    """
    from aps_cli.estimation.pipeline import downlink_covariances
    from aps_cli.experiment.scenario import Conversion
    from aps_cli.files import outputs
    from aps_cli.files.access import write_files
    from aps_cli.model.validation import validated

    band = validated(Conversion, {"from_ghz": from_ghz, "to_ghz": to_ghz}, _as_flag)
    _check_output(out, outputs.SUFFIXES, given)
    request = _request(**given)
    setup, users = request.estimate()
    is_stack = setup.recording.user_axis is not None
    if is_stack and out.suffix.lower() == ".csv":
        raise InputError(f"{out}: a CSV holds one matrix. Write a stack as .npy or .mat.")
    covariances = downlink_covariances(setup, users, band.to_ghz / band.from_ghz)
    _print_report(request, users, is_stack)
    write_files({out: outputs.covariance_bytes(out.suffix.lower(), covariances)})
    click.echo(f"Wrote {out}: the covariance at {to_ghz:g} GHz, without noise.")


def _as_flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _check_output(path: Path | None, suffixes: tuple[str, ...], given: dict[str, Any]) -> None:
    from aps_cli.files.access import check_output

    if path:
        check_output(path, suffixes, given["file"], given["prior"], given["positions"])


def _request(
    file: Path,
    method: str,
    assignments: tuple[str, ...],
    prior: Path | None,
    positions: Path | None,
    key: str | None,
    plugins: tuple[Path, ...],
    **options: Any,
) -> Request:
    from aps_cli.estimation.options import Options
    from aps_cli.files.plugins import solver_table
    from aps_cli.files.scenarios import parse_assignments
    from aps_cli.model.validation import validated
    from aps_cli.request import Request

    checked = validated(Options, options, _as_flag)
    settings, table = dict(parse_assignments(assignments)), solver_table(plugins)
    return Request(file, checked, key, positions, prior, method, settings, table, shared.progress)


def _print_report(request: Request, users: list[UserEstimate], is_stack: bool) -> None:
    for note in request.report.notes:
        click.echo(note)
    origin = "estimated" if request.options.noise_variance is None else "given"
    if users:
        click.echo(f"Method: {request.method}, with {'a' if request.prior else 'no'} prior.")
    if users and is_stack:
        rows = [
            (str(i), f"{u.noise_variance:.3g}", f"{u.misfit:.1%}", "  ".join(map(str, u.peaks[:4])))
            for i, u in enumerate(users[:_MOST_USERS_SHOWN])
        ]
        click.echo(shared.text_table(("user", f"noise ({origin})", "misfit", "peaks"), rows))
        if len(users) > len(rows):
            click.echo(f"… and {len(users) - len(rows)} more users.")
    elif users:
        (user,) = users
        click.echo(f"Noise variance: {user.noise_variance:.3g} ({origin}).")
        click.echo(f"Fit: the model misses {user.misfit:.1%} of the covariance between antennas.")
        click.echo("Peaks, highest first:" if user.peaks else "No peaks.")
        for peak in user.peaks:
            share = peak.height / user.peaks[0].height
            click.echo(f"  {peak!s:>8}  power {peak.height:.3g} ({share:.0%} of the highest)")
    for warning in request.report.warnings:
        click.echo(f"Warning: {warning}", err=True)
