"""One replication of a stored study, made again from its plan."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any

from koxkit.core import Design, Simulation
from koxkit.core.component import coerce
from koxkit.core.guards import blamed
from koxkit.errors import RecipeError
from koxkit.runtime.setting import Setting, running_in
from koxkit.studies.entries import key_of, seed_key, setting_key
from koxkit.studies.replication import for_cohort, method_seeds


def _design(plan: Mapping[str, Any], setting: int, replication: int, known: Sequence[Design]) -> Design:
    """Find the very design that a setting's results are filed under: among the `known`, or else by its name."""
    counts = {"setting": (setting, len(plan["settings"])), "replication": (replication, plan["replications"])}
    for name, (number, count) in counts.items():
        if not isinstance(number, Integral) or not 0 <= number < count:
            raise RecipeError(f"The study's {name}s are numbered from 0 to {count - 1}, and there is no {number!r}.")
    stored = plan["settings"][setting]
    candidates = list(known)
    with suppress(RecipeError):
        candidates.append(coerce(Design, stored["design"]))
    for design in candidates:
        if stored["key"] in (setting_key(design), key_of(design.identity())):
            return design
    raise RecipeError(
        f"The design '{stored['design']['name']}' of setting {setting} is not installed, or its code or its file has "
        "changed. Open the results with StudyResults(folder, designs=[the design as it was])."
    )


def cohort_of(plan: Mapping[str, Any], setting: int, replication: int, known: Sequence[Design]) -> Simulation:
    design = _design(plan, setting, replication, known)
    with running_in(Setting()), blamed(design):
        return design.simulate(for_cohort(plan["seed"], seed_key(design), int(replication)))


def seed_of(plan: Mapping[str, Any], setting: int, replication: int, known: Sequence[Design]) -> int:
    design = _design(plan, setting, replication, known)
    return method_seeds(plan["seed"], seed_key(design), int(replication))[0]
