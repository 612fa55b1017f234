"""A study of labelled settings, as tables of text with a row or a column for each method."""

import pandas as pd

from koxkit.core.results.comparison import has_level_axis
from koxkit.report.tables import cell

_OVER = "!"
_STANDARD_ERRORS = 2
CAPTIONS = {
    "Standings": "Means over the settings that each method could run. Seconds are for one run, on one thread.",
    "FDR": f"'{_OVER}' marks an FDR two standard errors over the level, and '-' a method refused or failed.",
    "Power": "The share of the signals that were selected.",
}


def _figure(value: float) -> str:
    return "-" if pd.isna(value) else f"{value:.2f}"


def _over_level(summary: pd.DataFrame) -> pd.Series:
    return summary["fdr"] > summary["level"] + _STANDARD_ERRORS * summary["fdr_se"]


def _standings(summary: pd.DataFrame) -> pd.DataFrame:
    rows = [
        {
            "method": cell(method),
            "guarantee": own["guarantee"].iloc[0],
            "settings": str((own["replications"] > 0).sum()),
            "FDR": _figure(own["fdr"].mean()),
            "worst FDR": _figure(own["fdr"].max()),
            "over level": str(_over_level(own).sum()),
            "power": _figure(own["power"].mean()),
            "agreement": _figure(own["agreement"].mean()),
            "seconds": _figure(own["seconds"].mean()),
        }
        for method, own in summary.groupby("method", sort=False)
    ]
    return pd.DataFrame(rows)


def _by_setting(summary: pd.DataFrame, text: pd.Series) -> pd.DataFrame:
    columns = {cell(method): list(text[own.index]) for method, own in summary.groupby("method", sort=False)}
    table = pd.DataFrame(columns)
    table.insert(0, "setting", summary["design"].drop_duplicates().map(cell).tolist(), allow_duplicates=True)
    return table


def league_tables(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Make a league's tables, under the titles of `CAPTIONS`."""
    if has_level_axis(summary):
        summary = summary.assign(method=summary["method"] + summary["level"].map(" at {:g}".format))
    marks = _over_level(summary).map({True: f" {_OVER}", False: ""})
    return {
        "Standings": _standings(summary),
        "FDR": _by_setting(summary, summary["fdr"].map(_figure) + marks),
        "Power": _by_setting(summary, summary["power"].map(_figure)),
    }
