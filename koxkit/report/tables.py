"""Tables as text for people. Users' words are escaped for each format, and stay words."""

import re
import unicodedata
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from koxkit.core.result import Result

HEADINGS = {"fdr": "FDR", "modified_fdr": "modified FDR", "e_value": "e-value"}
_LATEX = {mark: "\\" + mark for mark in "&%$#_{}"} | {"[": "{[}", "*": "{*}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def printable(text: object) -> str:
    """Text with control characters spelled out, so that none can move a cursor or reorder a line."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs") else c for c in str(text))


def cell(value: object) -> str:
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return printable(value)


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: HEADINGS.get(name, name.replace("_", " ")))


def evidence(result: "Result", least: int) -> pd.DataFrame:
    """The top of a result's table as text: every selected feature, and at least `least` rows."""
    top = result.table.head(max(least, len(result.selected) + 5))
    return _headed(top.drop(columns=["win_rate"] if len(result.contrasts) == 1 else []).astype(object).map(cell))


def with_errors(summary: pd.DataFrame, numbered: bool = False) -> pd.DataFrame:
    """A study's table as text, each mean followed by its standard error. Empty measures are left out."""
    text = {}
    for name in summary.columns:
        if name + "_se" in summary.columns:
            digits = 1 if name == "size" else 2 if name == "seconds" else 3
            pairs = zip(summary[name], summary[name + "_se"], strict=True)
            if summary[name].notna().any():
                text[name] = [
                    "-" if np.isnan(mean) else f"{mean:.{digits}f}" + ("" if np.isnan(se) else f" ({se:.{digits}f})")
                    for mean, se in pairs
                ]
        elif (numbered or name != "setting") and name.removesuffix("_se") + "_se" not in summary.columns:
            text[name] = [cell(value) for value in summary[name].tolist()]
    return _headed(pd.DataFrame(text))


def markdown(text: pd.DataFrame) -> str:
    def escaped(words: str) -> str:
        return re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", words).replace("&", "&amp;").replace("<", "&lt;")

    rows = [map(escaped, text.columns), ["---"] * text.shape[1], *text.map(escaped).to_numpy()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def latex(text: pd.DataFrame) -> str:
    marks = str.maketrans(_LATEX)
    head, *body = (
        " & ".join(words.translate(marks) for words in row) + r" \\" for row in [text.columns, *text.to_numpy()]
    )
    opening = rf"\begin{{tabular}}{{{'l' * text.shape[1]}}}"
    return "\n".join([opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])


def as_csv(table: pd.DataFrame) -> bytes:
    """CSV for a spreadsheet: text that it would run as a formula gets a leading apostrophe."""

    def defused(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    return table.map(defused).rename(columns=defused).to_csv(index=False, lineterminator="\n").encode("utf-8-sig")
