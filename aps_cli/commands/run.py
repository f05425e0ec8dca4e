"""`aps run`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aps_cli.commands.flags import checked, flags, out_folder
from aps_cli.errors import SolverError
from aps_cli.options import CheckedRunOptions, RunOptions
from aps_cli.text_tables import interval, text_table

if TYPE_CHECKING:
    from aps_cli.experiment.results import Results
    from aps_cli.experiment.sweep import Experiment


@click.command()
@click.argument("configs", nargs=-1, required=True, metavar="CONFIG...")
@out_folder
@flags(RunOptions)
def run(configs: tuple[str, ...], out: Path, **given: Any) -> None:
    """Run scenarios, and write their CSVs and plots.

    CONFIG is a YAML file, or a name from `aps example`. Finished trials are kept, so the same
    command resumes an interrupted run.
    """
    from aps_cli.api.running import run_all
    from aps_cli.compute.plugins import solver_table
    from aps_cli.experiment.scenario_file import load_experiment

    options = checked(CheckedRunOptions, given)
    table = solver_table(options.plugins)
    experiments = [load_experiment(config, options.settings, table) for config in configs]
    failures = []
    for done in run_all(experiments, out, options, click.echo):
        if done.results.curves:
            click.echo(f"{_summary(done.experiment, done.results)}\nWrote {done.folder}\n")
        failures += done.failures
    if failures:
        raise SolverError("\n".join(failures))


def _summary(experiment: Experiment, results: Results) -> str:
    from aps_cli.experiment.scores.table import ALL_SCORES

    seconds = {(s.coordinates, s.method): s.seconds for s in results.scores}
    others = {ALL_SCORES[name].title: curves for name, curves in results.by_score.items()}
    tables = [f"{experiment.name}: {experiment.title}".removesuffix(": ")]
    for name, curves in ({"final NMSE": results.curves} | others).items():
        rows = [
            [
                *(value for _, value in curve.coordinates),
                curve.method,
                f"{curve.mean[-1]:.4g}",
                interval(curve.ci_low[-1], curve.ci_high[-1]),
                f"{curve.median[-1]:.4g}",
                f"{seconds.get((curve.coordinates, curve.method), 0):.2f} s",
            ]
            for curve in curves
        ]
        if rows:
            header = [*experiment.sweep, "method", name, "95% interval", "median", "time"]
            tables.append(text_table(header, rows))
    return "\n".join(tables)
