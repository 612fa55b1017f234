"""Tables as text for people. Users' words are escaped for each format, and stay words."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from koxkit.core.results.evidence import ranking
from koxkit.core.results.record import Record, leading_rows
from koxkit.core.results.recorded import has_groups, has_modules
from koxkit.report.naming import shown

_RUNNERS_UP = 5  # rows shown beyond the selection
_LEADING_MEMBERS = 8
_OFTEN_SHARED = ("design", "level", "guarantee", "replications", "failed", "warned")
_FEW_COLUMNS = 4
_MANY_COLUMNS = 9
_LONG_WORD = 9  # characters
_PROSE = 70
_WITHIN_REASON = 1e-3, 1e3  # hazard ratios that are written out in full
_SMALL_RATIO = 0.1
_NARROW = 0.05  # the width of an interval, below which it gets a third decimal
_DECIMALS = (2, 7)  # the fewest and the most
_LEAST_P = 0.001
_NOT_SHOWN_OF_A_SCAN = ["minus_log10_p", "coefficient", "standard_error", "direction"]
_NOT_SHOWN_OF_A_TREE = ["minus_log10_p", "correlation", "likeliest", "within"]
_DIGITS = {"size": 1, "seconds": 2}
_GREEK = {
    name: unicodedata.lookup(f"GREEK SMALL LETTER {name}")
    for name in ("alpha", "beta", "gamma", "delta", "theta", "kappa", "mu", "nu", "rho", "sigma", "tau", "phi")
}
HEADINGS = {
    "fdr": "FDR",
    "modified_fdr": "modified FDR",
    "fdp_over_level": "FDP over level",
    "e_value": "e-value",
    "p_value": "p-value",
    "q_value": "q-value",
    "minus_log10_p": "-log10(p)",
    "monte_carlo_error": "Monte Carlo error",
}


def printable(text: object) -> str:
    """Text with control characters spelled out, so that none can move a cursor or reorder a line."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs") else c for c in str(text))


def cell(value: object) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return printable(value)


def _ratio_text(value: float, decimals: int) -> str:
    low, high = _WITHIN_REASON
    if not low <= value < high:
        return f"{value:.0e}"
    return f"{value:.{decimals}f}" if value >= _SMALL_RATIO else f"{value:.2g}"


def limits_text(numbers: Sequence[float], ratios: bool) -> str:
    """Write an estimate and its limits. A ratio gets two decimals, or more if its limits lie close together."""
    if not ratios:
        return "{:.3g} ({:.3g} to {:.3g})".format(*numbers)
    width = numbers[2] - numbers[1]
    decimals = int(np.clip(-np.floor(np.log10(width / _NARROW)) + 2, *_DECIMALS)) if width > 0 else _DECIMALS[0]
    ratio, lower, upper = (_ratio_text(number, decimals) for number in numbers)
    return f"{ratio} ({lower}\N{EN DASH}{upper})"


def p_text(p_value: float) -> str:
    return f"<{_LEAST_P:g}" if p_value < _LEAST_P else f"{p_value:.3f}"


def has_long_word(text: str) -> bool:
    """Whether a cell may have to be broken within a word, which must never happen to a number."""
    return any(len(word) > _LONG_WORD and any(map(str.isalpha, word)) for word in text.split())


def is_one_number(text: str) -> bool:
    """Whether a cell is a number with an exponent, which a browser would break at its minus sign."""
    return re.fullmatch(r"-?[\d.]+e-\d+", text) is not None


def width_class(text: pd.DataFrame) -> str:
    """How much room a table of text needs."""
    if text.shape[1] > _MANY_COLUMNS:
        return "widest"
    has_prose = any(len(words) > _PROSE for words in text.to_numpy().flat)
    if text.shape[1] > _FEW_COLUMNS or has_prose:
        return "wide"
    return "narrow"


def heading_of(name: str) -> str:
    if centile := re.fullmatch(r"fdp_(\d\d?)", name):
        return f"FDP at {centile[1]}%"
    return HEADINGS.get(name, printable(name).replace("_", " "))


def symbol_of(parameter: str) -> str:
    """Give a parameter's name for print: the letter, if it is the name of a Greek one."""
    return _GREEK.get(parameter, printable(parameter).replace("_", " "))


def headed(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: heading_of(str(name)))


def evidence(result: Record, least: int) -> pd.DataFrame:
    """The top of a result's table as text: at least `least` rows, and every feature of a list that is to be read."""
    is_a_list = result.details.question in ("conditional", "fixed") or not least
    top = leading_rows(result, max(least, len(result.selected) + _RUNNERS_UP) if is_a_list else least)
    top = top.drop(columns=list(result.details.about))  # of which the labels say what matters
    top = top.assign(feature=[shown(result, name) for name in top["feature"]])
    if has_groups(result):
        top = top.drop(columns=_NOT_SHOWN_OF_A_TREE)
    if result.details.scan:
        top = top.drop(columns=_NOT_SHOWN_OF_A_SCAN, errors="ignore")
    if len(result.contrasts) == 1:
        top = top.drop(columns="win_rate")
    if "warning" in top and not any(top["warning"]):
        top = top.drop(columns="warning")
    if "direction" in top:  # format 1 put a level in brackets, where it could pass for a hazard ratio
        top = top.assign(direction=top["direction"].str.replace(r"^(\w+ hazard) \((.*)\)$", r"\1 for \2", regex=True))
    return headed(top.astype(object).map(cell))


def credible_sets(result: Record) -> pd.DataFrame:
    """Tabulate as text each credible set's members, with their own probabilities."""
    rows = []
    for number, found in enumerate(result.details.credible_sets, 1):
        own = result.details.evidence["inclusion_probability"]
        members = ", ".join(f"{cell(shown(result, result.features[k]))} ({own[k]:.2f})" for k in found["features"])
        rows.append([str(number), f"{found['probability']:.2f}", members])
    return pd.DataFrame(rows, columns=["set", "probability", "members"])


def members_of(result: Record, module: int, most: int | None = None) -> str:
    """List a module's members with their loadings, the closest first."""
    pairs = list(zip(result.members[module], result.details.loadings[module], strict=True))
    text = ", ".join(f"{cell(shown(result, member))} ({loading:.2f})" for member, loading in pairs[:most])
    if most is None or len(pairs) <= most:
        return text
    return f"{text} and {len(pairs) - most:,} more"


def modules(result: Record, least: int) -> pd.DataFrame:
    """Tabulate as text, by their numbers, the selected modules and the strongest others up to `least` rows."""
    if has_modules(result):
        ranked = [k for k in ranking(result).tolist() if result.details.loadings[k]]
    else:
        ranked = []
    selected = result.details.verdict.selected
    rows = {
        k: [
            cell(result.features[k]),
            f"{len(result.members[k]):,}",
            f"{np.mean(np.square(result.details.loadings[k])):.0%}",
            members_of(result, k, _LEADING_MEMBERS),
        ]
        for rank, k in enumerate(ranked)
        if selected[k] or rank < least
    }
    columns = ["module", "members", "variance explained", "closest members (loading)"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def with_error(mean: float, error: float, measure: str) -> str:
    digits = _DIGITS.get(measure, 3)
    if np.isnan(mean):
        return "-"
    if np.isnan(error):
        return f"{mean:.{digits}f}"
    return f"{mean:.{digits}f} ({error:.{digits}f})"


def with_errors(summary: pd.DataFrame, numbered: bool = False) -> pd.DataFrame:
    """A study's table as text, each mean followed by its standard error. Empty measures are left out."""
    measures = [name for name in summary.columns if f"{name}_se" in summary.columns]
    left_out = {f"{name}_se" for name in measures} | {name for name in measures if summary[name].isna().all()}
    if "weighted_power" in measures and not (summary["weighted_power"] - summary["power"]).abs().any():
        left_out.add("weighted_power")  # as no group was reported
    if not numbered:
        left_out.add("setting")
    text = {}
    for name in summary.columns:
        if name in left_out:
            continue
        if name in measures:
            pairs = zip(summary[name], summary[f"{name}_se"], strict=True)
            text[name] = [with_error(mean, error, name) for mean, error in pairs]
        else:
            text[name] = [cell(value) for value in summary[name].tolist()]
    return headed(pd.DataFrame(text))


def without_constants(text: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """A study's table without the settings that every row shares, and those in words."""
    shared = [name for name in _OFTEN_SHARED if name in text and len(text) and text[name].nunique() == 1]
    return text.drop(columns=shared), "; ".join(f"{name} {text[name].iloc[0]}" for name in shared)


def markdown(text: pd.DataFrame) -> str:
    def escaped(words: str) -> str:
        return re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", words).replace("&", "&amp;").replace("<", "&lt;")

    rows = [map(escaped, text.columns), ["---"] * text.shape[1], *text.map(escaped).to_numpy()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def as_csv(table: pd.DataFrame) -> bytes:
    """CSV for a spreadsheet: text that it would run as a formula gets a leading apostrophe."""

    def defused(cell: object) -> object:
        if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
            return f"'{cell}"
        return cell

    safe = table.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(defused))
    return (
        (safe if len(table) else table)
        .rename(columns=defused)
        .to_csv(index=False, lineterminator="\n")
        .encode("utf-8-sig")
    )
