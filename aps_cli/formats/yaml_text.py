"""YAML as plain data. Keys stay text, `5e4` is a number, and nothing is ever executed."""

import re
from collections.abc import Sequence
from typing import Any

import yaml

from aps_cli.errors import InputError, about

MAX_VALUES = 20_000  # once aliases are expanded

_INTEGER = re.compile(r"[-+]?[0-9]{1,60}(_[0-9]{3})*")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "yes": True, "false": False, "no": False, "null": None, "~": None, "": None}
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map")}
_NO_CHARACTER = (
    "A \\u or \\U in double quotes names no character. Use single quotes, as for a path."
)
_TEXT_KEYS = ("title", "file", "positions", "solver", "element", "manifold", "to_manifold")


def parse_yaml(text: str, key: str = "") -> Any:
    """Parse a YAML text. The `key` is the dotted place of this text in a scenario."""
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        return None if root is None else _Converter().convert(root, key)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"Broken YAML at line {line}: {error.problem}. Check its indentation (spaces, not "
            "tabs) and brackets, and quote text that holds a colon."
        ) from None
    except yaml.YAMLError:
        raise InputError("It holds control characters, so it is not YAML text.") from None
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(_NO_CHARACTER) from None
    except RecursionError:
        raise InputError("It is nested too deeply, or an alias refers to itself.") from None


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """Parse the KEY=VALUE arguments of --set, and keep their order."""
    settings: dict[str, Any] = {}
    for assignment in assignments:
        key, _, value = (part.strip() for part in assignment.partition("="))
        with about(f"--set {assignment}"):
            if not (key and value):
                raise InputError("give KEY=VALUE, as in trials=20.")
            is_title = key == "title" and value[0] not in "'\""
            settings.pop(key, None)
            settings[key] = value if is_title else parse_yaml(value, key)
    return settings


def _text(node: yaml.Node) -> str:
    """Join the two halves in which JSON writes a character beyond U+FFFF. One half is an error."""
    return str(node.value.encode("utf-16", "surrogatepass").decode("utf-16"))


class _Converter:
    def __init__(self) -> None:
        self._values = 0

    def convert(self, node: yaml.Node, key: str) -> Any:
        self._values += 1
        if self._values > MAX_VALUES:
            raise InputError(
                f"With its aliases expanded it passes the limit of {MAX_VALUES} values."
            )
        if node.tag not in _PLAIN_TAGS:
            raise InputError(f"Line {node.start_mark.line + 1} has the tag {node.tag}. Remove it.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, key) for item in node.value]
        text = _text(node)
        if getattr(node, "style", None):
            return text
        if key.rpartition(".")[2] in _TEXT_KEYS and text != "null":
            return text
        if _INTEGER.fullmatch(text):
            return int(text)
        return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)

    def _mapping(self, node: yaml.MappingNode, key: str) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for name, value in node.value:
            line = name.start_mark.line + 1
            if not isinstance(name, yaml.ScalarNode):
                raise InputError(f"The key at line {line} is not plain text. Quote it.")
            path = f"{key}.{_text(name)}".lstrip(".")
            if _text(name) in own:
                raise InputError(f"{path}: duplicate key at line {line}. Remove one.")
            own[_text(name)] = self.convert(value, path)
        bases = own.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise InputError(f"{key}: `<<` can merge only `key: value` pairs.")
            own = base | own
        return own
