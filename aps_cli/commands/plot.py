"""The command `aps plot`, which draws the figures of a finished run."""

from pathlib import Path
from typing import Any

import click

from aps_cli.commands.flags import PATH, as_flag, flags
from aps_cli.errors import InputError
from aps_cli.options import PlotOptions, PlotSettings


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.option(
    "--table",
    type=click.Choice(["mse", "summary", "scores"]),
    help="The NMSE by iteration, the NMSE along the sweep, or the scenario's scores.",
)
@flags(PlotOptions)
def plot(folder: Path, **given: Any) -> None:
    """Draw a run's figures from its CSV files. No trial is computed again.

    Without options, it redraws all figures in DIR. With options, it draws one figure, into
    DIR/figure.pdf unless --out names another file. For example:

    \b
      aps plot results/fig1 --size one-column --label Haugazeau=Proposed --out fig1.pdf
    """
    from aps_cli.experiment.folder import own_figure_name, read_plot, read_title
    from aps_cli.experiment.tables import Tables
    from aps_cli.formats.files import write_files
    from aps_cli.plots.results import own_picture, result_figure, result_pictures, write_figure

    title, stored = read_title(folder), read_plot(folder)
    further = [name for name in ("scores.csv", "conversion.csv") if (folder / name).exists()]
    tables = Tables.read(folder, "mse.csv", *further)
    stated = {name: value for name, value in given.items() if value not in (None, False, ())}
    if not stated:
        pictures = result_pictures(tables, title)
        if stored:
            pictures |= own_picture(tables, stored, title)
        write_files({folder / name: picture for name, picture in pictures.items()})
        click.echo(f"Wrote {', '.join(pictures)} in {folder}")
        return

    methods = {curve.method for curve in tables.curves()}
    if "labels" in stated:
        stated["labels"] = dict(_split(each, "--label", methods) for each in stated["labels"])
    if "at" in stated:
        stated["at"] = dict(_split(each, "--at", set()) for each in stated["at"])
    chosen = PlotSettings.of(stated, as_flag)
    settings = stored.overridden(chosen) if stored else chosen
    out = Path(chosen.out) if chosen.out else folder / own_figure_name(settings)
    write_figure(result_figure(tables, settings, title), out)
    click.echo(f"Wrote {out}")


def _split(assignment: str, flag: str, known: set[str]) -> tuple[str, str]:
    """Split at the first = sign, unless a known name holds such a sign itself."""
    names = [name for name in known if assignment.startswith(f"{name}=")]
    name = max(names, key=len, default=assignment.partition("=")[0])
    if name == assignment:
        raise InputError(f"{flag}: '{assignment}' has no = sign. Give it as NAME=VALUE.")
    return name, assignment[len(name) + 1 :]
