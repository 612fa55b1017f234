"""The league of koxkit's own methods and their rivals, for docs/rivals.md. It resumes if stopped.

python -m benchmarks.league [replications]

Every method runs at 0.2, and those with a frequentist bound at 0.05 too.
"""

import sys
from typing import Any

import pandas as pd

from benchmarks.common import RUNS, publish, table
from koxkit.methods import Guided
from koxkit.report.league_tables import CAPTIONS, league_tables
from koxkit.studies import Study, league_study
from koxkit.studies.league import suite

_USUAL = 0.2
_STRICT = 0.05
_REPLICATIONS = 50
_FOR_AGREEMENT = 3  # replications
_BOUNDED: dict[str, Any] = {"default": "default", "guided": "guided", "guided, any": Guided(dependence="any")}
_BOUNDED |= {name: name for name in ("paper", "dcrt", "cox-bh")}
_OTHERS = ("posterior", "stability", "lasso", "marginal")


def _summary(replications: int) -> pd.DataFrame:
    """Run the league with one seed for each run, which halves the time and leaves out the agreement."""
    settings = suite()
    methods = _BOUNDED | {name: {"recipe": name, "fdr": _USUAL} for name in _OTHERS}
    options: dict[str, Any] = {"seed": 0, "labels": list(settings), "agreement": False, "levels": [_STRICT, _USUAL]}
    study = Study(list(settings.values()), methods, replications=replications, **options)
    return study.run(RUNS / "league", n_jobs=-1).summary


def _usual(summary: pd.DataFrame, replications: int) -> str:
    methods = _BOUNDED | {name: name for name in _OTHERS}
    with_two_seeds = league_study(methods, replications=_FOR_AGREEMENT).run(RUNS / "agreement", n_jobs=-1).summary
    names = ["design", "method"]
    tables = league_tables(summary.drop(columns="agreement").merge(with_two_seeds[[*names, "agreement"]], on=names))
    counts = f"With {replications} replications, and {_FOR_AGREEMENT} for the agreement:\n"
    sections = [f"### {title}\n\n{CAPTIONS[title]}\n\n{table(text)}" for title, text in tables.items()]
    return "\n".join([counts, *sections])


def _strict(summary: pd.DataFrame) -> str:
    tables = league_tables(summary)
    standings = tables["Standings"].drop(columns=["agreement", "seconds"])
    return f"{table(standings)}\nThe power, by setting:\n\n{table(tables['Power'])}"


def main(replications: int = _REPLICATIONS) -> None:
    summary = _summary(replications)
    is_strict = summary["level"] == _STRICT
    publish("rivals.md", "strict", _strict(summary[is_strict]))
    publish("rivals.md", "league", _usual(summary[~is_strict], replications))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
