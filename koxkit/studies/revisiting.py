"""One replication of a stored study, made again from its plan."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any

import pandas as pd

from koxkit.core import Design, Simulation
from koxkit.core.component import coerce
from koxkit.core.guards import blamed
from koxkit.data.arrays import members
from koxkit.data.outcome import competing_of, has_competing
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


def _simulated(design: Design, seed: int, replication: int) -> Simulation:
    with running_in(Setting()), blamed(design):
        return design.simulate(for_cohort(seed, seed_key(design), int(replication)))


def cohort_of(plan: Mapping[str, Any], setting: int, replication: int, known: Sequence[Design]) -> Simulation:
    return _simulated(_design(plan, setting, replication, known), plan["seed"], replication)


def arguments_of(plan: Mapping[str, Any], setting: int, replication: int, known: Sequence[Design]) -> dict[str, Any]:
    design = _design(plan, setting, replication, known)
    seed = method_seeds(plan["seed"], seed_key(design), int(replication))[0]
    return _as_arguments(_simulated(design, plan["seed"], replication)) | {"seed": seed}


def _as_arguments(made: Simulation) -> dict[str, Any]:
    """Give a simulated cohort as the arguments of `select`, with its missing cells empty."""
    outcome = made.outcome
    table = pd.DataFrame(made.covariates.values)
    arguments: dict[str, Any] = {"time": outcome.time, "event": outcome.event}
    if made.adjust is not None and made.adjust.size:
        adjusted = pd.DataFrame(made.adjust).add_prefix("adjusted ")
        table = table.join(adjusted)
        arguments["adjust"] = list(adjusted)
    if made.gaps is not None:
        table = table.mask(made.gaps)
    if outcome.patients is not None:
        table["patient"] = outcome.patients
        arguments["id"] = "patient"
    columns = enumerate(members(made.covariates.groups))
    optional = {
        "groups": {f"feature {feature}": own.tolist() for feature, own in columns if len(own) > 1} or None,
        "competing": competing_of(outcome) if has_competing(outcome) else None,
        "entry": outcome.entry,
        "strata": outcome.strata,
        "weights": outcome.weights,
        "cluster_by": outcome.clusters,
        "treatment": made.treated,
    }
    return {"X": table, **arguments} | {name: value for name, value in optional.items() if value is not None}
