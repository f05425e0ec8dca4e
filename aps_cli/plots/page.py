"""One self-contained HTML page for several result folders.

Every text is escaped, and the page's content security policy forbids all requests.
"""

import base64
import hashlib
import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

from aps_cli import __version__
from aps_cli.errors import InputError, about
from aps_cli.experiment.folder import read_title, stored_record
from aps_cli.experiment.scores.table import title_of
from aps_cli.experiment.summaries import Summary, all_rankings, comparison_summary, score_summary
from aps_cli.experiment.sweep import describe
from aps_cli.experiment.tables import Tables
from aps_cli.formats.files import reading
from aps_cli.options import PlotSettings
from aps_cli.plots.results import figure_names, result_figure
from aps_cli.plots.style import rendered

_MOST_FAILURES = 200
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CAPTIONS = {
    "scores": "The scenario's scores, with their 95% intervals",
    "summary": "The NMSE along the sweep, with its 95% intervals",
    "mse": "The NMSE, with its 95% intervals",
}


def report_page(folders: Sequence[Path], baseline: str | None) -> str:
    style, script = (
        files(__package__).joinpath(n).read_text("utf-8") for n in ("page.css", "page.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    names = [folder.absolute().name for folder in folders]
    if len(set(names)) < len(names):
        names = [str(folder) for folder in folders]
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        _element("title", f"aps report: {', '.join(names)}"),
        f"<style>{style}</style></head><body>",
        _element("h1", "aps report"),
    ]
    if len(folders) > 1:
        links = (f'<a href="#run-{n}">{escape(name)}</a>' for n, name in enumerate(names))
        lines.append(f"<nav>{' '.join(links)}</nav>")
    for number, (folder, name) in enumerate(zip(folders, names, strict=True)):
        lines += [f'<section id="run-{number}">', *_run(folder, name, baseline), "</section>"]
    lines.append(
        _element("footer", f"Written by aps {__version__}. Click a column's name to sort.")
    )
    return "\n".join([*lines, f"<script>{script}</script></body></html>\n"])


def _run(folder: Path, name: str, baseline: str | None) -> list[str]:
    title, tables = read_title(folder), Tables.read(folder)
    parts = [_element("h2", f"{name}: {title}".removesuffix(": ")), *_figures(folder, tables)]
    for score, curves in tables.shown_scores().items():
        parts += [_element("h3", f"Score: {title_of(score)}"), _table(score_summary(score, curves))]
    if "trials.csv" in tables.texts:
        parts += [_element("h3", "Paired comparisons"), *_comparisons(tables, baseline)]
    with about(folder):
        return [*parts, *_record(stored_record(folder))]


def _figures(folder: Path, tables: Tables) -> list[str]:
    pictures = {
        _CAPTIONS[name]: rendered(result_figure(tables, PlotSettings(table=name), ""), ".png")
        for name in reversed(figure_names(tables))
    }
    if (path := folder / "spectra.png").exists():
        with reading(path):
            if (picture := path.read_bytes()).startswith(_PNG_SIGNATURE):
                pictures["The true spectra and the estimates"] = picture
    return [
        f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,'
        f'{base64.b64encode(picture).decode()}">{_element("figcaption", caption)}</figure>'
        for caption, picture in pictures.items()
    ]


def _comparisons(tables: Tables, baseline: str | None) -> list[str]:
    notes: list[str] = []
    complete = [curve.method for curve in tables.curves()]  # These have no failed trial.
    if baseline and baseline not in complete:
        notes.append(f"This run has no complete method '{baseline}'.")
    try:
        rankings = all_rankings(
            tables, baseline if baseline in complete else complete[0], notes.append
        )
    except InputError as error:
        rankings = []
        notes.append(str(error))
    explanation = (
        "All methods see the same trials. A ratio compares a method's mean with the baseline's. If "
        "its interval leaves out 1, the difference is more than chance."
    )
    parts = [_element("p", text) for text in (explanation, *dict.fromkeys(notes))]
    return [*parts, *(_table(comparison_summary(ranking)) for ranking in rankings)]


def _record(record: dict[str, Any]) -> list[str]:
    if not record:
        return [_element("p", "The folder has no run.json, so its scenario and times are unknown.")]
    try:
        times = [[label, f"{time:.2f}"] for label, time in record.get("seconds", {}).items()]
        versions = [[name, str(each)] for name, each in record.get("versions", {}).items()]
        failures = [
            [each["method"], _point(each["point"]), str(each["trial"]), each["message"]]
            for each in record.get("failures", [])
        ]
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError("Its run.json is damaged. Run the scenario again.") from None
    parts = [
        _element("h3", "Times"),
        _table(Summary(["method", "seconds, over all workers"], times)),
    ]
    parts += [_element("h3", "Failures"), _element("p", f"Failed trials: {len(failures)}.")]
    if len(failures) > _MOST_FAILURES:
        parts.append(_element("p", f"These are the first {_MOST_FAILURES}. run.json lists all."))
    if failures:
        header = ["method", "point", "trial", "message"]
        parts.append(_table(Summary(header, failures[:_MOST_FAILURES])))
    scenario = json.dumps(record["scenario"], indent=2, ensure_ascii=False)
    parts += [_element("h3", "Versions"), _table(Summary(["program", "version"], versions))]
    parts.append(f"<details><summary>The scenario</summary>{_element('pre', scenario)}</details>")
    return parts


def _point(coordinates: dict[str, str]) -> str:
    return describe(tuple(coordinates.items()))


def _table(summary: Summary) -> str:
    header = "".join(f'<th scope="col">{_element("button", name)}</th>' for name in summary.header)
    rows = ("".join(_element("td", cell) for cell in row) for row in summary.rows)
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"


def _element(tag: str, text: object) -> str:
    return f"<{tag}>{escape(str(text))}</{tag}>"
