"""A study's settings in a few words, for titles and for tables that have no room for each parameter."""

from collections.abc import Sequence

import pandas as pd

from koxkit.report.tables import cell, symbol_of

_NAMES = ("design", "data")  # which say what a setting is, with no need of a symbol


def telling(table: pd.DataFrame, parameters: Sequence[str]) -> list[str]:
    """Keep the parameters that tell settings apart. One that is the same wherever a design has it does not."""

    def tells(name: str) -> bool:
        if name in _NAMES:
            return bool(table[name].nunique(dropna=False) > 1)
        within_designs = table.groupby("design")[name].nunique(dropna=False)
        return bool(table[name].nunique() > 1 or within_designs.max() > 1)

    return list(filter(tells, parameters))


def titles(table: pd.DataFrame, parameters: Sequence[str]) -> pd.Series:
    """Describe each row by its values of some parameters, leaving out those that it has not set."""

    def title(values: Sequence[object]) -> str:
        known = [(name, value) for name, value in zip(parameters, values, strict=True) if not pd.isna(value)]
        parts = (cell(value) if name in _NAMES else f"{symbol_of(name)} = {cell(value)}" for name, value in known)
        return ", ".join(parts) or ("default" if parameters else "")

    return pd.Series(list(map(title, table[list(parameters)].astype(object).to_numpy())), index=table.index)
