"""Writes tables as LaTeX that needs only the package booktabs. Users' text stays text."""

import unicodedata
from collections.abc import Iterable, Sequence

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma"
_GREEK += " tau upsilon phi chi psi omega"
_CAPITALS = {"Γ": "Gamma", "Δ": "Delta", "Θ": "Theta", "Λ": "Lambda", "Ξ": "Xi", "Π": "Pi", "Σ": "Sigma"}
_CAPITALS |= {"Φ": "Phi", "Ψ": "Psi", "Ω": "Omega"}
_MATH = {"<": "<", ">": ">", "|": "|", "\\": r"\backslash", "~": r"\sim", "−": "-", "°": r"^\circ"}
_MATH |= {"≥": r"\geq", "≤": r"\leq", "±": r"\pm", "×": r"\times", "·": r"\cdot", "∞": r"\infty"}
_MATH |= {"µ": r"\mu", "²": "^2", "³": "^3", "→": r"\to"}
_MATH |= {chr(ord("α") + n): name if name == "o" else f"\\{name}" for n, name in enumerate(_GREEK.split())}
_MATH |= {letter: f"\\{name}" for letter, name in _CAPITALS.items()}
_WRITTEN = (
    {char: f"\\{char}" for char in "#$%&_{}"}
    | {char: f"${math}$" for char, math in _MATH.items()}
    # At the start of a row, a bracket or a star would be read as part of the line break before it.
    | {char: f"{{{char}}}" for char in "[]*`"}
    | {"^": r"\^{}", '"': "''", "–": "--", "—": "---", "’": "'", "…": r"\dots{}"}
    | {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}", "Ł": r"\L{}"}
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


class Latex(str):
    """Markup. Any other string is text."""


def escape(text: str) -> Latex:
    """Returns text as ASCII markup. A character that pdflatex cannot set is written as its code point."""
    if isinstance(text, Latex):
        return text
    return Latex("".join(map(_character, unicodedata.normalize("NFC", text).replace("--", "-\0-"))))


def bold(text: str) -> Latex:
    return Latex(rf"\textbf{{{escape(text)}}}")


def stacked(*lines: str) -> Latex:
    """Returns a cell of several lines, set flush right."""
    return Latex(r"\begin{tabular}[b]{@{}r@{}}" + r"\\".join(map(escape, lines)) + r"\end{tabular}")


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1, caption: str = "", label: str = ""
) -> str:
    """Returns a `tabular`, or with a caption a float as wide as the page.

    The first `left` columns are text; the rest are figures, set flush right.
    """

    def line(row: Sequence[str]) -> str:
        return " & ".join(map(escape, row)) + r" \\"

    lines = [
        rf"\begin{{tabular}}{{{'l' * left}{'r' * (len(header) - left)}}}",
        *(r"\toprule", line(header), r"\midrule", *map(line, rows), r"\bottomrule"),
        r"\end{tabular}",
    ]
    if caption:
        title = rf"\caption{{{escape(caption)}}}" + (rf"\label{{{label}}}" if label else "")
        size = r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"
        lines = [r"\begin{table*}", title, size, *lines, r"\end{table*}"]
    return "\n".join([r"% Needs \usepackage{booktabs}.", *lines, ""])


def _character(char: str) -> str:
    if char == "\0":  # it parts two hyphens, which would become a dash
        return "{}"
    if char in _WRITTEN:
        return _WRITTEN[char]
    if char.isspace():
        return " "
    if char.isascii() and char.isprintable():
        return char
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[U+{ord(char):04X}]}}"
