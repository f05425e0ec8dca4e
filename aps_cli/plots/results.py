"""The figures of a run, drawn from its tables alone."""

from matplotlib.figure import Figure

from aps_cli.experiment.tables import Tables
from aps_cli.plots.curves import by_iteration, by_swept_key
from aps_cli.plots.scores import by_score
from aps_cli.plots.style import rendered, styled


def figure_names(tables: Tables) -> list[str]:
    is_swept = bool(tables.curves()[0].coordinates)
    return ["mse", *["summary"] * is_swept, *["scores"] * ("scores.csv" in tables.texts)]


def result_figure(tables: Tables, name: str, title: str) -> Figure:
    curves = tables.curves()
    texts = {text for c in curves for text in (c.method, *dict(c.coordinates).values())}
    with styled(title, *texts):
        if name == "scores":
            return by_score(tables.score_curves(), title)
        return (by_swept_key if name == "summary" else by_iteration)(curves, title)


def result_pictures(tables: Tables, title: str) -> dict[str, bytes]:
    """By file name."""
    figures = {name: result_figure(tables, name, title) for name in figure_names(tables)}
    return {
        name + suffix: rendered(figure, suffix)
        for name, figure in figures.items()
        for suffix in (".png", ".pdf")
    }
