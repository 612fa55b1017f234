"""The league of koxkit's own methods and their rivals, for docs/rivals.md. It resumes if stopped.

python -m benchmarks.league           every method at 0.2, and then those with a frequentist bound at 0.05
python -m benchmarks.league strict    only the second
"""

import sys
from typing import Any

from benchmarks.common import RUNS, publish, table
from koxkit.methods import Guided
from koxkit.report.league_tables import CAPTIONS, league_tables
from koxkit.studies import Study, league_study
from koxkit.studies.league import suite

_STRICT = 0.05
_FOR_AGREEMENT = 3  # replications
_BOUNDED: dict[str, Any] = {"default": "default", "guided": "guided", "guided, any": Guided(dependence="any")}
_BOUNDED |= {name: name for name in ("paper", "dcrt", "cox-bh")}
_OTHERS = ("posterior", "stability", "lasso", "marginal")


def _study(methods: dict[str, Any]) -> Study:
    """Set up the league with one seed for each run, which halves the time and leaves out the agreement."""
    settings = suite()
    return Study(list(settings.values()), methods, replications=50, seed=0, labels=list(settings), agreement=False)


def usual() -> None:
    methods = _BOUNDED | {name: name for name in _OTHERS}
    summary = _study(methods).run(RUNS / "league", n_jobs=-1).summary
    with_two_seeds = league_study(methods, replications=_FOR_AGREEMENT).run(RUNS / "agreement", n_jobs=-1).summary
    tables = league_tables(summary.assign(agreement=with_two_seeds["agreement"]))
    sections = [f"### {title}\n\n{CAPTIONS[title]}\n\n{table(text)}" for title, text in tables.items()]
    publish("rivals.md", "league", "\n".join(sections))


def strict() -> None:
    methods = {name: {"recipe": recipe, "fdr": _STRICT} for name, recipe in _BOUNDED.items()}
    tables = league_tables(_study(methods).run(RUNS / "strict", n_jobs=-1).summary)
    standings = tables["Standings"].drop(columns=["agreement", "seconds"])
    publish("rivals.md", "strict", f"{table(standings)}\nThe power, by setting:\n\n{table(tables['Power'])}")


if __name__ == "__main__":
    parts = {"usual": usual, "strict": strict}
    for part in sys.argv[1:] or parts:
        parts[part]()
