"""A study's tables in LaTeX, for booktabs and pdflatex. Users' words are escaped, and stay words."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any

import pandas as pd

from koxkit.report.settings import telling, titles
from koxkit.report.tables import cell, heading_of, symbol_of, with_error

_MARKS = {mark: "\\" + mark for mark in "&%$#_{}"} | {"[": "{[}", "*": "{*}"}
_MARKS |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_MARKS |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
_MARKS |= {"\N{EN DASH}": "--", "\N{EM DASH}": "---", "\N{MINUS SIGN}": "$-$", "\N{MULTIPLICATION SIGN}": r"$\times$"}
_MARKS |= {"≤": r"$\le$", "≥": r"$\ge$", "±": r"$\pm$", "²": "$^2$", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}"}
_SMALL_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa mu nu xi pi rho sigma tau phi chi psi omega"
_CAPITAL_GREEK = "Gamma Delta Theta Xi Pi Sigma Phi Psi Omega"
_MARKS |= {unicodedata.lookup(f"GREEK SMALL LETTER {name}"): f"$\\{name}$" for name in _SMALL_GREEK.split()}
_MARKS |= {unicodedata.lookup(f"GREEK CAPITAL LETTER {name}"): f"$\\{name}$" for name in _CAPITAL_GREEK.split()}
_MARKS |= {"λ": r"$\lambda$", "Λ": r"$\Lambda$", "µ": r"$\mu$"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_COMPACT = r"{\small\setlength{\tabcolsep}{3.5pt}%"  # so that four columns of numbers fit a page
_LEADING_MINUS = re.compile(r"^-(?=\d)")


def _character(mark: str) -> str:
    """Write a character that any pdflatex can set, or else its code point, which stops no compilation."""
    if mark in _MARKS or mark.isascii():
        return _MARKS.get(mark, mark)
    letter, *accents = list(unicodedata.normalize("NFD", mark))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"(U+{ord(mark):04X})"


def _line(row: Iterable[str]) -> str:
    cells = ("".join(map(_character, _LEADING_MINUS.sub("\N{MINUS SIGN}", words))) for words in row)
    return " & ".join(cells) + r" \\"


def latex(text: pd.DataFrame, alignment: str = "", above: Sequence[str] = (), before: Sequence[list[str]] = ()) -> str:
    """Write a table of text, with any lines `above` its headings, and any lines `before` each of its rows."""
    alignment = alignment or "".join("l" for _ in text.columns)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", *above]
    lines += [_line(text.columns), r"\midrule"]
    for row, own in zip(text.to_numpy(), before or repeat([]), strict=False):
        lines += [*own, _line(row)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _numbers(table: pd.DataFrame, measure: str) -> list[str]:
    pairs = zip(table[measure], table[f"{measure}_se"], strict=True)
    texts = (with_error(mean, error, measure) for mean, error in pairs)
    return ["\N{EN DASH}" if text == "-" else re.sub(r"^-(?=[0.]+( |$))", "", text) for text in texts]


def _across(words: str, columns: int, alignment: str) -> str:
    escaped = "".join(map(_character, words))
    return rf"\multicolumn{{{columns}}}{{{alignment}}}{{{escaped}}} \\"


def _heading(name: str) -> str:
    words = heading_of(name)
    return words[:1].upper() + words[1:]


def for_print(summary: pd.DataFrame, parameters: list[str], measures: list[str], paired: pd.DataFrame | None) -> str:
    """Lay out some measures by setting, level and method, with any `paired` differences from one method beside them.

    What every row shares is left out, and a setting or a level is written only where it changes. Settings that
    differ in several parameters are described on lines of their own, so that the table fits a page.
    """
    summary = summary.sort_values(["setting", "level"], kind="stable", ignore_index=True)
    parameters = telling(summary, parameters)
    has_titles = len(parameters) > 1
    varied = telling(summary, ["level"] if has_titles else [*parameters, "level"])
    is_new_setting = summary["setting"].diff() != 0
    is_new_level = is_new_setting | (summary["level"].diff() != 0)
    columns: list[tuple[str, Any]] = []
    for name in varied:
        texts = summary[name].astype(object).map(cell).where(summary[name].notna(), "default")
        texts = texts.where(is_new_level if name == "level" else is_new_setting, "")
        columns.append((name.capitalize() if name in ("level", "design") else symbol_of(name), texts))
    columns += [("Method", summary["method"].map(cell))]
    words = len(columns)
    columns += [(_heading(name), _numbers(summary, name)) for name in measures]
    if summary["failed"].any():
        columns += [("Failed", summary["failed"].map(str))]
    above = []
    compared = [name for name in measures if paired is not None and name in paired and len(paired)]
    if paired is not None and compared:
        differences = summary[["setting", "method", "level"]].merge(paired, how="left")
        title = _across(f"Difference from {cell(paired['other'].iloc[0])}", len(compared), "c")
        first = len(columns) + 1
        columns += [(_heading(name), _numbers(differences, name)) for name in compared]
        above = [
            " & ".join([*("" for _ in range(first - 1)), title]),
            rf"\cmidrule(l){{{first}-{len(columns)}}}",
        ]
    text = pd.concat([pd.Series(own, name=heading) for heading, own in columns], axis=1)
    alignment = "".join("l" if number < words else "r" for number in range(len(columns)))
    starts = next((each for each in (is_new_level, is_new_setting) if not each.all()), is_new_level.head(1))
    gaps = set(starts.index[starts][1:])
    before = [[r"\addlinespace"] if row in gaps else [] for row in summary.index]
    if has_titles:
        for row, setting in titles(summary[is_new_setting], parameters).items():
            before[row].append(_across(setting, len(columns), "@{}l"))
    table = latex(text, f"@{{}}{alignment}@{{}}", above, before)
    return f"{_COMPACT}\n{table.rstrip()}}}\n"
