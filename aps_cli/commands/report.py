"""Prints what was read, found and doubted in a measurement."""

import click

from aps_cli.estimation.pipeline import Estimation
from aps_cli.estimation.report import Report
from aps_cli.text_tables import text_table

_MOST_USERS_SHOWN = 20


def print_report(report: Report, found: Estimation | None = None) -> None:
    for note in report.notes:
        click.echo(note)
    if found:
        _print_users(found)
    for warning in report.warnings:
        click.echo(f"Warning: {warning}", err=True)


def _print_users(found: Estimation) -> None:
    options, users = found.setup.options, found.users
    origin = "estimated" if options.noise_variance is None else "given"
    click.echo(f"Method: {found.method.name}, with {'a' if options.prior else 'no'} prior.")
    if found.setup.recording.user_axis is not None:
        rows = [
            (str(i), f"{u.noise_variance:.3g}", f"{u.misfit:.1%}", "  ".join(map(str, u.peaks[:4])))
            for i, u in enumerate(users[:_MOST_USERS_SHOWN])
        ]
        click.echo(text_table(("user", f"noise ({origin})", "misfit", "peaks"), rows))
        if len(users) > len(rows):
            click.echo(f"… and {len(users) - len(rows)} more users.")
    else:
        (user,) = users
        click.echo(f"Noise variance: {user.noise_variance:.3g} ({origin}).")
        click.echo(f"Fit: the model misses {user.misfit:.1%} of the covariance between antennas.")
        click.echo("Peaks, highest first:" if user.peaks else "No peaks.")
        for peak in user.peaks:
            share = peak.height / user.peaks[0].height
            click.echo(f"  {peak!s:>8}  power {peak.height:.3g} ({share:.0%} of the highest)")
