"""The command `aps example`, which prints a bundled scenario or a sample measurement."""

import click

from aps_cli.errors import InputError, suggest
from aps_cli.text_tables import text_table


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """Print a bundled scenario or sample measurement, or list them."""
    from aps_cli.experiment.bundled import bundled_examples

    examples = bundled_examples()
    if name is None:
        rows = [
            (key, path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# "))
            for key, path in examples.items()
        ]
        click.echo(text_table(("name", "what it is"), rows))
    elif name in examples:
        click.echo(examples[name].read_bytes(), nl=False)
    else:
        raise InputError(f"There is no example '{name}'. {suggest(name, examples)}")
