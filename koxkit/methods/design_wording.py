"""What is said of tests whose independent units are clusters, or patients with several rows."""

from koxkit.core import Outcome
from koxkit.data.outcome import count_units, has_dependent_rows, has_intervals

_SOURCES = (
    "Lin and Wei (1989), JASA 84, 1074-1078",
    "Bell and McCaffrey (2002), Survey Methodology 28, 169-181",
)


def _unit(outcome: Outcome) -> str:
    return "patient" if outcome.clusters is None else "cluster"


def unit_sources(outcome: Outcome) -> list[str]:
    return list(_SOURCES) if has_dependent_rows(outcome) else []


def unit_handling(outcome: Outcome) -> str:
    """A sentence for the methods paragraph."""
    if not has_dependent_rows(outcome):
        return ""
    return (
        f"The tests were score tests, with residuals summed within each {_unit(outcome)} and corrected for its "
        "leverage. No variance was taken to be less than the model's."
    )


def unit_assumptions(outcome: Outcome) -> list[str]:
    clauses = []
    if has_intervals(outcome):
        clauses.append("each value was known when its interval began, and a feature counts only by its current value")
    if has_dependent_rows(outcome):
        clauses.append(
            f"{count_units(outcome):,} {_unit(outcome)}s are enough to estimate a variance (an approximation)"
        )
    return clauses
