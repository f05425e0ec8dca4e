"""Spells out `**options`, so that `help` and a notebook's completion show every keyword."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, get_args, get_type_hints

from aps_cli.options import declarations

_Function = TypeVar("_Function", bound=Callable[..., Any])


def spelled_out(function: _Function) -> _Function:
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    (group,) = get_args(rest.annotation)
    hints, options = get_type_hints(group), declarations(group)
    keywords = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=each.default, annotation=hints[name])
        for name, each in options.items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*named, *keywords])
    lines = [f"{name}: {each.help}" for name, each in options.items()]
    function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", *lines])
    return function
