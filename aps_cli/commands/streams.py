"""Printing that works in any encoding. Data stay exact, and messages stay readable."""

import codecs
import io
import sys
import unicodedata

import click

_PLAIN = {
    "‖": "||", "−": "-", "×": "x", "±": "+-", "°": " deg", "…": "...", "≥": ">=", "≤": "<=",
    "·": "*", "†": "+", "½": "1/2", "²": "^2", "⁻": "^-", "¹": "1", "ᴴ": "^H", "∇": "grad ",
    "ℓ": "l", "→": "->",
}  # fmt: skip


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.partition(" LETTER ")[2].lower().replace("lamda", "lambda")
        return letter.title() if "CAPITAL" in name else letter
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    escaped = "" if unicodedata.combining(character) else ascii(character)[1:-1]
    return _PLAIN.get(character) or unaccented or escaped


def _degrade(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def make_tolerant() -> None:
    codecs.register_error("aps-readable", _degrade)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="aps-readable")


def print_data(text: str) -> None:
    """Print text that is meant for other programs. Like the files, it is always UTF-8."""
    click.echo(text.encode(errors="backslashreplace"))
