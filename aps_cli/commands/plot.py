"""`aps plot`."""

from pathlib import Path

import click

from aps_cli.commands.flags import PATH


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
def plot(folder: Path) -> None:
    """Redraw a run's curves from its CSV files."""
    from aps_cli.experiment.folder import read_title
    from aps_cli.experiment.tables import Tables
    from aps_cli.formats.files import write_files
    from aps_cli.plots.results import result_pictures

    title = read_title(folder)
    names = ["mse.csv", *["scores.csv"] * (folder / "scores.csv").exists()]
    pictures = result_pictures(Tables.read(folder, *names), title)
    write_files({folder / name: picture for name, picture in pictures.items()})
    click.echo(f"Wrote {', '.join(pictures)} in {folder}")
