"""`aps calibrate`."""

from pathlib import Path
from typing import Any

import click

from aps_cli.commands.flags import PATH, Grouped, checked, flags
from aps_cli.options import CalibrateOptions, Options


@click.command(cls=Grouped)
@click.argument("file", type=PATH)
@click.option(
    "--azimuth", type=float, required=True, metavar="A", help="Of the source, in degrees."
)
@click.option(
    "--elevation", "source_elevation", type=float, default=0.0, metavar="E", help="Likewise [0]."
)
@click.option("--out", type=PATH, required=True, metavar="FILE", help="The .csv to write.")
@flags(CalibrateOptions)
def calibrate(file: Path, azimuth: float, source_elevation: float, out: Path, **given: Any) -> None:
    """Find each receiver's gain and phase, from one source at a known direction.

    `aps estimate --calibration` applies the result.
    """
    from aps_cli.commands.report import print_report
    from aps_cli.estimation import calibration, outputs
    from aps_cli.estimation.report import Report
    from aps_cli.formats.files import write_files
    from aps_cli.inputs.gains import gains_bytes

    options, report = checked(Options, given), Report()
    outputs.check_target(out, (".csv",), file, options)
    gains = calibration.calibrate(file, azimuth, source_elevation, options, report)
    print_report(report)
    write_files({out: gains_bytes(gains)})
    click.echo(f"Wrote {out}: the gains of {len(gains)} receivers.")
