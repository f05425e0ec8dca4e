"""A table that pdflatex compiles without packages, and that shows labels as they were typed."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

_WORDS = {
    "\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater",
    "|": "bar", "'": "quotesingle", "`": "asciigrave",
}  # fmt: skip
_MATH = {
    "‖": r"\|", "−": "-", "≤": r"\le", "≥": r"\ge", "≈": r"\approx", "≠": r"\ne", "∞": r"\infty",
    "√": r"\surd", "∑": r"\sum", "∇": r"\nabla", "∂": r"\partial", "∈": r"\in", "ℓ": r"\ell",
    "′": "'", "∼": r"\sim", "∝": r"\propto", "⋅": r"\cdot", "ς": r"\varsigma", "ε": r"\varepsilon",
    "ϵ": r"\epsilon", "φ": r"\varphi", "ϕ": r"\phi", "ϑ": r"\vartheta", "ο": "o",
}  # fmt: skip
_TEXT = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: rf"\text{word}{{}}" for character, word in _WORDS.items()}
    | {character: f"${command}$" for character, command in _MATH.items()}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))
    # At the start of a row, [ and * would belong to the \\ before it.
    | {"[": "{[}", "*": "{*}", '"': r"{\ttfamily\char34}"}
)
_KNOWN = "¡¢£¥§©®°±µ¶·¼½¾¿×÷ÆæØøßŒœŁłı–—‘’“”†‡•…€™←→↑↓"  # to LaTeX's own UTF-8 support
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def latex_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], warn: Callable[[str], None]
) -> str:
    missing: set[str] = set()

    def line(cells: Sequence[str]) -> str:
        return " & ".join(_escaped(cell, missing) for cell in cells) + r" \\"

    lines = [line(header), r"\hline", *map(line, rows)]
    if missing:
        warn(f"pdflatex has no {' '.join(sorted(missing))}, so their code points stand for them.")
    begin = rf"\begin{{tabular}}{{{'l' * len(header)}}}"
    return "\n".join([begin, r"\hline", *lines, r"\hline", r"\end{tabular}"])


def _escaped(text: str, missing: set[str]) -> str:
    text = "".join(_character(each, missing) for each in unicodedata.normalize("NFC", text))
    return re.sub(r"([-,!?])(?=[-,‘–])", r"\1{}", text)  # or they would join into ligatures


def _character(character: str, missing: set[str]) -> str:
    if character in _TEXT or character.isascii() or character in _KNOWN:
        return _TEXT.get(character, character)
    if greek := re.fullmatch(
        r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(character, "")
    ):
        name = greek[2].lower().replace("lamda", "lambda")
        if "Α" <= character <= "ω":
            return f"$\\{name if greek[1] == 'SMALL' else name.title()}$"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if len(marks) == 1 and marks[0] in _ACCENTS and base.isascii():
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    plain = unicodedata.normalize("NFKC", character)
    if plain != character:
        kind = unicodedata.decomposition(character).partition(" ")[0].strip("<>")
        text = _escaped(plain, missing)
        return rf"\text{kind}script{{{text}}}" if kind in ("super", "sub") else text
    missing.add(character)
    return f"{{[}}U+{ord(character):04X}]"
