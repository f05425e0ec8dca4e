"""`aps estimate`."""

from pathlib import Path
from typing import Any

import click

from aps_cli.commands.flags import PATH, Grouped, checked, flags
from aps_cli.options import EstimateOptions, Options


@click.command(cls=Grouped)
@click.argument("file", type=PATH)
@click.option("--out", type=PATH, metavar="FILE", help="Write a .csv, .npy or .mat.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw a .png, .pdf or .svg.")
@flags(EstimateOptions)
def estimate(file: Path, out: Path | None, plot: Path | None, **given: Any) -> None:
    """Estimate the spectrum of your own measurement.

    FILE holds a covariance, snapshots or a stack of covariances, as .npy, .npz, .mat or text.
    """
    import numpy as np

    from aps_cli.commands.report import print_report
    from aps_cli.estimation import outputs, pipeline
    from aps_cli.estimation.report import Report
    from aps_cli.formats.files import write_files

    options, report = checked(Options, given), Report()
    outputs.check_target(out, outputs.SUFFIXES, file, options)
    outputs.check_target(plot, outputs.PICTURE_SUFFIXES, file, options)
    found = pipeline.estimate(file, options, report)
    print_report(report, found)
    grid, is_stack = found.setup.operator.grid, found.setup.recording.user_axis is not None
    files = {}
    if out:
        power = np.array([user.power.reshape(grid.shape) for user in found.users])
        files[out] = outputs.spectra_bytes(
            out.suffix.lower(), grid, power if is_stack else power[0]
        )
    if plot:
        from aps_cli.plots.spectra import estimate_figure
        from aps_cli.plots.style import rendered

        figure = estimate_figure(grid, found.users, f"{file.name} ({found.method.name})")
        files[plot] = rendered(figure, plot.suffix.lower())
    write_files(files)
    for path in files:
        click.echo(f"Wrote {path}")
