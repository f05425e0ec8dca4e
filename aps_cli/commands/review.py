"""The commands that read a finished run: `aps plot`, `aps check` and `aps compare`."""

from pathlib import Path

import click

from aps_cli.commands import shared
from aps_cli.commands.markup import latex_table, markdown_table
from aps_cli.errors import InputError, suggest


@click.command()
@click.argument("folder", type=shared.PATH, metavar="DIR")
def plot(folder: Path) -> None:
    """Redraw a run's curves from its mse.csv."""
    from aps_cli.files.access import write_files
    from aps_cli.files.result_tables import read_curves
    from aps_cli.files.run_folder import read_title
    from aps_cli.plots.curves import curve_pictures

    title = read_title(folder)
    pictures = curve_pictures(read_curves(folder), title)
    write_files({folder / name: picture for name, picture in pictures.items()})
    click.echo(f"Wrote {', '.join(pictures)} in {folder}")


@click.command()
@click.argument("run_dir", type=shared.PATH)
@click.argument("reference_dir", type=shared.PATH)
def check(run_dir: Path, reference_dir: Path) -> None:
    """Compare a run's curves with stored ones. Exits 1 if they differ."""
    from aps_cli.experiment.regression import deviations
    from aps_cli.files.result_tables import read_curves
    from aps_cli.files.run_folder import check_format

    check_format(run_dir)
    check_format(reference_dir)
    reference = read_curves(reference_dir)
    found = list(deviations(read_curves(run_dir), reference))
    click.echo("\n".join(found) or f"All {len(reference)} curves match {reference_dir}.")
    if found:
        click.get_current_context().exit(1)


@click.command()
@click.argument("folder", type=shared.PATH, metavar="DIR")
@click.option("--baseline", metavar="METHOD", help="A method's label [the first].")
@click.option(
    "--format", "style", type=click.Choice(["text", "csv", "markdown", "latex"]), default="text"
)
def compare(folder: Path, baseline: str | None, style: str) -> None:
    """Say which method is better, on paired trials.

    Gives each method's ratio of mean NMSE to the baseline's, with a 95% interval, and the share of
    trials that it wins.
    """
    import numpy as np

    from aps_cli.experiment import statistics
    from aps_cli.experiment.study import qualified
    from aps_cli.files.csv_text import csv_text
    from aps_cli.files.result_tables import read_final_errors
    from aps_cli.files.run_folder import check_format

    check_format(folder)
    errors = read_final_errors(folder)
    labels = list(dict.fromkeys(label for _, label in errors))
    baseline = baseline or labels[0]
    if baseline not in labels:
        raise InputError(f"{folder} has no method '{baseline}'. {suggest(baseline, labels)}")
    rows = []
    for (where, label), own in errors.items():
        base = errors.get((where, baseline))
        if base is None or len(base) != len(own) or not np.isfinite(base).all():
            raise InputError(
                f"{qualified(baseline, where)} lacks some trials. Choose another --baseline."
            )
        if np.isfinite(own).all():
            rows.append((label, own.mean(), statistics.compare(own, base), dict(where)))
        else:
            shared.say(f"Warning: {qualified(label, where)} has failed trials, and is left out.")
    swept = list(rows[0][3])
    if style == "csv":
        header = ["method", "nmse", "ratio", "ci_low", "ci_high", "share_won", *swept]
        numbers = ([m, mean, *vars(c).values(), *at.values()] for m, mean, c, at in rows)
        click.echo(csv_text(header, numbers), nl=False)
        return
    header = [*swept, "method", "NMSE", f"ratio to {baseline}", "95% interval", "trials won"]
    cells = [
        [*at.values(), label, f"{mean:.4g}", f"{c.ratio:.3g}"]
        + [shared.interval(c.ci_low, c.ci_high), f"{c.share_won:.0%}"] * (label != baseline)
        + ["", ""] * (label == baseline)
        for label, mean, c, at in rows
    ]
    layout = {"text": shared.text_table, "markdown": markdown_table, "latex": latex_table}[style]
    click.echo(layout(header, cells))
