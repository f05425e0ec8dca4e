"""`aps run`."""

from __future__ import annotations

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from aps_cli.commands import shared
from aps_cli.errors import InputError, SolverError

if TYPE_CHECKING:
    from aps_cli.experiment.results import Results
    from aps_cli.experiment.runner import Run
    from aps_cli.experiment.study import Study


@click.command()
@click.argument("configs", nargs=-1, required=True, metavar="CONFIG...")
@shared.out_folder_option
@shared.set_option
@shared.jobs_option
@shared.plugin_option
@click.option("--scheduler", metavar="tcp://HOST:PORT", help="Run on this Dask cluster.")
@click.option("--fresh", is_flag=True, help="Recompute, whatever is stored.")
@shared.quiet_option
def run(
    configs: tuple[str, ...],
    out: Path,
    assignments: tuple[str, ...],
    jobs: int | None,
    plugins: tuple[Path, ...],
    scheduler: str | None,
    fresh: bool,
    quiet: bool,
) -> None:
    """Run scenarios, and write their CSVs and plots.

    CONFIG is a YAML file, or a name from `aps example`. Finished trials are kept, so the same
    command resumes an interrupted run.
    """
    from aps_cli.experiment.runner import Run
    from aps_cli.experiment.workers import open_workers
    from aps_cli.files.plugins import solver_table
    from aps_cli.files.run_folder import CHECKPOINTS, claim
    from aps_cli.files.scenarios import load_study
    from aps_cli.files.store import ArrayStore, network_store

    table = solver_table(plugins)
    studies = [load_study(config, assignments, table) for config in configs]
    if len({study.name for study in studies}) < len(studies):
        raise InputError("Two scenarios have the same name, and would share a folder. Rename one.")
    networks = network_store(fresh)
    failures = []
    with ExitStack() as stack:
        workers = stack.enter_context(open_workers(jobs, scheduler, shared.say))
        for study in studies:
            stack.enter_context(claim(out / study.name))
        for study in studies:
            checkpoints = ArrayStore(out / study.name / CHECKPOINTS, fresh)
            work = Run(study, checkpoints, networks, partial(shared.progress, quiet=quiet))
            _tell_reuse(work, checkpoints.damaged)
            total = work.trials_to_compute
            with shared.bar(quiet or not total, total=total, desc=study.name, unit="trial") as bar:
                work.compute(workers, bar.update)
            failures += _finish(work, out / study.name)
    if failures:
        raise SolverError("\n".join(failures))


def _tell_reuse(work: Run, damaged: int) -> None:
    stored = work.stored_trials()
    reused = [f"{label} {have} of {need}" for label, (have, need) in stored.items() if have]
    if reused:
        click.echo(f"{work.study.name}: reused stored trials: {', '.join(reused)}.")
    if damaged:
        click.echo(f"{work.study.name}: recomputing {damaged} damaged checkpoint(s).")


def _finish(work: Run, folder: Path) -> list[str]:
    """Write and print the results. Returns a sentence for each method that failed."""
    from aps_cli.experiment.results import collect
    from aps_cli.experiment.study import qualified
    from aps_cli.experiment.trials import EXAMPLES
    from aps_cli.files.result_tables import result_tables
    from aps_cli.files.run_folder import publish
    from aps_cli.plots.curves import curve_pictures
    from aps_cli.plots.spectra import example_picture

    study, results = work.study, collect(work)
    if results.curves:
        first = study.points[0]
        truths = first.scene.trials.spectra(range(min(EXAMPLES, first.scenario.trials)))
        files = result_tables(results, list(study.sweep))
        files |= curve_pictures(results.curves, study.title)
        files["spectra.png"] = example_picture(
            first.scene.operator.grid, truths, results.examples, study.title
        )
        publish(folder, files, study, results)
        click.echo(f"{_summary(study, results)}\nWrote {folder}\n")
    return [
        f"{study.name}: {qualified(scores.method, scores.coordinates)} failed on "
        f"{len(scores.failures)} of {len(scores.nmse)} trials, so it has no curve. "
        f"First, trial {trial}: {message}"
        for scores in results.scores
        for trial, message in sorted(scores.failures.items())[:1]
    ]


def _summary(study: Study, results: Results) -> str:
    seconds = {(s.coordinates, s.method): s.seconds for s in results.scores}
    tables = [f"{study.name}: {study.title}".removesuffix(": ")]
    for name, curves in (("final NMSE", results.curves), ("conversion error", results.conversions)):
        rows = [
            [
                *(value for _, value in curve.coordinates),
                curve.method,
                f"{curve.mean[-1]:.4g}",
                shared.interval(curve.ci_low[-1], curve.ci_high[-1]),
                f"{curve.median[-1]:.4g}",
                f"{seconds.get((curve.coordinates, curve.method), 0):.2f} s",
            ]
            for curve in curves
        ]
        if rows:
            header = [*study.sweep, "method", name, "95% interval", "median", "time"]
            tables.append(shared.text_table(header, rows))
    return "\n".join(tables)
