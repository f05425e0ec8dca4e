"""`aps compare`."""

from functools import partial
from pathlib import Path

import click

from aps_cli.commands.flags import PATH
from aps_cli.commands.streams import print_data
from aps_cli.progress import say
from aps_cli.text_tables import interval, markdown_table, text_table


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.option("--baseline", metavar="METHOD", help="A method's label [the first].")
@click.option("--score", default="nmse", metavar="NAME", help="One of the run's scores [nmse].")
@click.option(
    "--format", "style", type=click.Choice(["text", "csv", "markdown", "latex"]), default="text"
)
def compare(folder: Path, baseline: str | None, score: str, style: str) -> None:
    """Say which method is better, on paired trials.

    Gives each method's ratio of mean score to the baseline's, with a 95% interval, and the share of
    trials that it wins.
    """
    from aps_cli.commands.latex import latex_table
    from aps_cli.experiment.comparison import rank
    from aps_cli.experiment.folder import check_format
    from aps_cli.experiment.tables import Tables
    from aps_cli.formats.records import csv_text

    check_format(folder)
    ranking = rank(Tables.read(folder, "trials.csv"), baseline, score, _warn)
    if style == "csv":
        records = ranking.records()
        print_data(csv_text(list(records[0]), (list(each.values()) for each in records))[:-1])
        return
    header = [
        "method",
        "NMSE" if score == "nmse" else score,
        f"ratio to {ranking.baseline}",
        "95% interval",
        "trials won",
    ]
    cells = [
        [*row.swept.values(), row.method, f"{row.mean:.4g}", f"{c.ratio:.3g}"]
        + (
            ["", ""]
            if row.method == ranking.baseline
            else [interval(c.ci_low, c.ci_high), f"{c.share_won:.0%}"]
        )
        for row in ranking.rows
        for c in [row.comparison]
    ]
    latex = partial(latex_table, warn=_warn)
    layout = latex if style == "latex" else markdown_table if style == "markdown" else text_table
    print_data(layout([*ranking.rows[0].swept, *header], cells))


def _warn(text: str) -> None:
    say(f"Warning: {text}")
