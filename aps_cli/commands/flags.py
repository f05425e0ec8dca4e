"""Turns declared options into flags, and given flags into checked options."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click

from aps_cli.options import (
    ArrayOptions,
    CorrectionOptions,
    GridOptions,
    MethodOptions,
    RecordingOptions,
    WorkOptions,
    declarations,
)

PATH = click.Path(path_type=Path, readable=False)

_Command = TypeVar("_Command", bound=Callable[..., None])
_HELP_GROUPS = (
    MethodOptions,
    ArrayOptions,
    RecordingOptions,
    CorrectionOptions,
    GridOptions,
    WorkOptions,
)

out_folder = click.option(
    "--out", type=PATH, default="results", metavar="DIR", help="Write into DIR/<name>/ [results]."
)


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def flags(group: type, *only: str) -> Callable[[_Command], _Command]:
    def add(command: _Command) -> _Command:
        for name, option in reversed(declarations(group).items()):
            if only and name not in only:
                continue
            words = len(option.metavar.split())
            taken = {"type": PATH if option.word is Path else option.word, "nargs": words}
            how: dict[str, Any] = taken | {"multiple": option.repeats, "metavar": option.metavar}
            names = option.flags or (as_flag(name),)
            how = how if words else {"is_flag": True}
            command = click.option(*names, name, help=option.help, **how)(command)
        return command

    return add


def checked(model: Any, given: Mapping[str, Any]) -> Any:
    from aps_cli.formats.yaml_text import parse_assignments

    values = {name: value for name, value in given.items() if value is not None}
    return model.of(values | {"settings": parse_assignments(given.get("settings", ()))}, as_flag)


class Grouped(click.Command):
    """Shows the command's own options first, and the others by their group."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        titles = {
            name: str(group.__doc__) for group in _HELP_GROUPS for name in declarations(group)
        }
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        sections |= {title: [] for title in titles.values()}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections[titles.get(str(parameter.name), "Options")].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
