"""The command `aps methods`, which lists the solvers and their settings."""

import inspect
from pathlib import Path

import click

from aps_cli.commands.flags import flags
from aps_cli.errors import InputError
from aps_cli.options import WorkOptions
from aps_cli.progress import say

_DATASET = {"none": "no dataset", "optional": "dataset optional", "required": "needs a dataset"}


@click.command()
@flags(WorkOptions, "plugins")
def methods(plugins: tuple[Path, ...]) -> None:
    """List the solvers and their settings."""
    from aps_cli.compute.plugins import solver_table

    table = solver_table(plugins)
    for name in table:
        try:
            solver = table[name]
        except InputError as error:
            say(f"Warning: {error}")
            continue
        kind = "iterative" if solver.iterative else "direct"
        click.echo(f"{name} ({kind}, {'trained' if solver.trains else _DATASET[solver.prior_use]})")
        for summary in inspect.cleandoc(solver.__doc__ or "").splitlines()[:1]:
            click.echo(f"    {summary}")
        for key, field in solver.model_fields.items():
            default = f"{field.default:g}" if isinstance(field.default, float) else field.default
            setting = f"{key} (required)" if field.is_required() else f"{key} = {default}"
            click.echo(f"      {setting:<24}{field.description or ''}".rstrip())
