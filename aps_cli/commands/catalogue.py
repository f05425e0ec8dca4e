"""What comes with aps: `aps methods` and `aps example`."""

import inspect
from pathlib import Path

import click

from aps_cli.commands import shared
from aps_cli.errors import InputError, suggest

_DATASET = {"none": "no dataset", "optional": "dataset optional", "required": "needs a dataset"}


@click.command()
@shared.plugin_option
def methods(plugins: tuple[Path, ...]) -> None:
    """List the solvers and their settings."""
    from aps_cli.files.plugins import solver_table

    table = solver_table(plugins)
    for name in table:
        try:
            solver = table[name]
        except InputError as error:
            shared.say(f"Warning: {error}")
            continue
        kind = "iterative" if solver.iterative else "direct"
        click.echo(f"{name} ({kind}, {'trained' if solver.trains else _DATASET[solver.prior_use]})")
        for summary in inspect.cleandoc(solver.__doc__ or "").splitlines()[:1]:
            click.echo(f"    {summary}")
        for key, field in solver.model_fields.items():
            default = f"{field.default:g}" if isinstance(field.default, float) else field.default
            setting = f"{key} (required)" if field.is_required() else f"{key} = {default}"
            click.echo(f"      {setting:<24}{field.description or ''}".rstrip())


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """Print a bundled scenario or sample measurement, or list them."""
    from aps_cli.files.bundled import bundled_examples

    examples = bundled_examples()
    if name is None:
        rows = [
            (key, path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# "))
            for key, path in examples.items()
        ]
        click.echo(shared.text_table(("name", "what it is"), rows))
    elif name in examples:
        click.echo(examples[name].read_bytes(), nl=False)
    else:
        raise InputError(f"There is no example '{name}'. {suggest(name, examples)}")
