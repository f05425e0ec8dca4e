"""Turns a validation failure into one message that names the key and the remedy."""

import reprlib
from collections.abc import Callable
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from aps_cli.errors import InputError, suggest

_Model = TypeVar("_Model", bound=BaseModel)


def validated(model: type[_Model], data: Any, spell: Callable[[str], str] = str) -> _Model:
    """`spell` turns a dotted key into the name by which the user gave it."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        error = failure.errors()[0]
    keys, owner = _locate(model, error["loc"], is_unknown=error["type"] == "extra_forbidden")
    key = spell(".".join(keys))
    given = reprlib.repr(error["input"])
    if error["type"] == "extra_forbidden":
        raise InputError(f"{key}: unknown key. {suggest(keys[-1], owner.model_fields)}")
    if error["type"] == "missing":
        raise InputError(f"{key}: this setting has no default. Give it a value.")
    if error["type"] in ("model_type", "dict_type"):
        raise InputError(f"{key}: it should hold `key: value` pairs, not {given}.")
    if error["type"] == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        raise InputError(f"{key}: {given} is not a choice. {suggest(error['input'], choices)}")
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if limit := next(iter(error.get("ctx", {}).values()), None):
        reason = (
            reason if not isinstance(limit, float) else f"{reason.rpartition(' ')[0]} {limit:g}"
        )
    raise InputError(f"{key}: {reason} (got {given}).")


def _locate(
    model: type[BaseModel], location: tuple[int | str, ...], is_unknown: bool
) -> tuple[list[str], type[BaseModel]]:
    """The keys that lead to an error, without pydantic's own steps, and the model that has it."""
    keys = []
    for step in location[:-1] if is_unknown else location:
        if step not in model.model_fields:
            break
        keys.append(str(step))
        annotation = model.model_fields[str(step)].annotation
        for kind in (annotation, *get_args(annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                model = kind
    return [*keys, str(location[-1])] if is_unknown else keys, model
