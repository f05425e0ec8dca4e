"""`aps estimate`."""

from pathlib import Path
from typing import Any

import click

from aps_cli.commands.flags import PATH, Grouped, checked, flags
from aps_cli.errors import InputError
from aps_cli.options import EstimateOptions, Options


@click.command(cls=Grouped)
@click.argument("file", type=PATH)
@click.option("--out", type=PATH, metavar="FILE", help="Write a .csv, .npy or .mat.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw a .png, .pdf or .svg.")
@click.option("--paths", type=PATH, metavar="FILE", help="Write the list of paths as .csv.")
@flags(EstimateOptions)
def estimate(
    file: Path, out: Path | None, plot: Path | None, paths: Path | None, **given: Any
) -> None:
    """Estimate the spectrum of your own measurement.

    FILE holds a covariance, snapshots or a stack of either: NumPy, MATLAB, HDF5, SigMF or text.
    """
    from aps_cli.api import outputs
    from aps_cli.commands.printing import print_report
    from aps_cli.estimation import pipeline
    from aps_cli.formats.files import write_files
    from aps_cli.report import Report

    options, report = checked(Options, given), Report()
    outputs.check_target(out, outputs.SUFFIXES, file, options)
    outputs.check_target(plot, outputs.PICTURE_SUFFIXES, file, options)
    outputs.check_target(paths, (".csv",), file, options)
    if out and paths and out.resolve() == paths.resolve():
        raise InputError("--out and --paths name the same file. Give each its own.")
    found = pipeline.estimate(file, options, report)
    print_report(report, found)
    files = {out: outputs.spectra_bytes(out.suffix.lower(), found)} if out else {}
    if paths:
        files[paths] = outputs.paths_bytes(found)
    if plot:
        from aps_cli.plots.spectra import estimate_figure
        from aps_cli.plots.style import rendered

        figure = estimate_figure(
            found.operator.grid, found.users, f"{file.name} ({found.method.name})"
        )
        files[plot] = rendered(figure, plot.suffix.lower())
    write_files(files)
    for path in files:
        click.echo(f"Wrote {path}")
