"""The parts of a record that are made alike for every method."""

import platform
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from koxkit.core import Cohort, Component, Model
from koxkit.core.conditions import Conditions
from koxkit.core.posterior_sample import PosteriorSample
from koxkit.core.results.details import Details, Verdict
from koxkit.core.results.evidence import ranking
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import single_features
from koxkit.core.results.shapes import is_unsigned
from koxkit.core.results.tree import Tree, features_in, selected_at
from koxkit.data.arrays import Bools, Floats, in_parts
from koxkit.data.cohort import Term, naming_in
from koxkit.data.outcome import count_patients
from koxkit.data.sketches import sketches_of
from koxkit.errors import option
from koxkit.inference.kinds import kind_of
from koxkit.notes import warning
from koxkit.runtime.registry import registry
from koxkit.runtime.versions import versions_of
from koxkit.survival.fitting.problem import Problem, residuals_at

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "pandas")
_MOST_LISTED = 6  # values of a number, such as a code or a grade
_MOST_LABELLED = 5000  # features that get the label of their source
_FIRST_LOOK = 50  # rows, which show most numbers to have more


def direction_in_words(term: Term, effect: float, risk: str, alone: bool) -> str:
    """Say which way one column moves the risk. Unless it is `alone` in what was tested, it is named."""
    direction = f"higher {risk}" if effect > 0 else f"lower {risk}"
    if term.level is not None:
        return f"{direction} for {'level' if alone else term.label} {term.level} than for {term.reference}"
    return direction if alone else f"{direction} with larger {term.label}"


def directions_of(cohort: Cohort, effects: Floats, model: Model) -> list[str]:
    """Say which way each feature moves the risk. A feature of several columns names its strongest."""
    directions = [""] * len(cohort.features)
    risk = kind_of(cohort).working_model(model).risk
    used = np.flatnonzero(effects)
    for column in used[np.argsort(np.abs(effects[used]))]:
        number = cohort.covariates.groups[column]
        term = cohort.terms[column]
        alone = len(cohort.members[number]) == 1 or str(term.label) == str(cohort.features[number])
        directions[number] = direction_in_words(term, effects[column], risk, alone)
    return directions


def signs_of(cohort: Cohort, effects: Floats) -> list[int]:
    """Give 1 where a feature of one column raises the risk, -1 where it lowers it, and otherwise 0.

    Of two levels it is the later in natural order that does so, as the commonest may differ between cohorts.
    """
    groups = cohort.covariates.groups
    signs = [0] * len(cohort.features)
    for column in np.flatnonzero((np.bincount(groups)[groups] == 1) & (effects != 0)).tolist():
        term = cohort.terms[column]
        is_first_level = term.level is not None and term.level == term.levels[0]
        signs[groups[column]] = int(np.sign(effects[column])) * (-1 if is_first_level else 1)
    return signs


def _few_values(column: Floats) -> list[float]:
    """Lists a number's values if they are few, and otherwise gives none."""
    if len(np.unique(column[:_FIRST_LOOK])) > _MOST_LISTED:
        return []
    values = np.unique(column)
    return values.tolist() if len(values) <= _MOST_LISTED else []


def codings_of(cohort: Cohort, effects: Floats) -> list[dict[str, Any]]:
    """Gives each feature's effects by the names of its columns and levels, so that another cohort's can be compared.

    It is empty for a feature with no effect, and for one quantity, whose sign says all.
    """
    groups = cohort.covariates.groups
    sizes = np.bincount(groups)
    codings: list[dict[str, Any]] = [{} for _ in cohort.features]
    for column in np.flatnonzero(np.isin(groups, groups[effects != 0])).tolist():
        term = cohort.terms[column]
        coding = codings[groups[column]]
        effect = float(f"{effects[column]:.4g}")
        if term.level is not None:
            own = coding.setdefault(str(term.label), {"levels": [term.reference], "effects": [0.0]})
            own["levels"].append(term.level)
            own["effects"].append(effect)
        elif (values := _few_values(cohort.covariates.values[:, column])) or sizes[groups[column]] > 1:
            coding[str(term.label)] = {"values": values, "effects": [effect]}
    return codings


def marginal_scores(cohort: Cohort, model: Model) -> list[float]:
    """Give the size of each feature's score in the model without features, which breaks ties in the table."""
    values = cohort.covariates.values
    residuals = residuals_at(Problem(np.zeros((len(values), 1)), cohort.outcome, model=model), np.zeros(1))
    strongest = np.zeros(len(cohort.features))
    blocks = (values[:, part] for part in in_parts(values.shape[1], len(values)))
    sizes = np.concatenate([np.abs(residuals @ block) / block.std(axis=0) for block in blocks])
    np.maximum.at(strongest, cohort.covariates.groups, sizes)
    return strongest.round(6).tolist()


def why_nothing(selected: Bools, reason: str) -> str:
    if selected.any():
        return ""
    return f"Nothing was selected. {reason}".strip()


def least_level_in_words(smallest_levels: Floats) -> str:
    """Say why nothing is selected, for a method that gives each feature's least level."""
    least = smallest_levels.min()
    if least >= 1:
        return "No feature would be selected at any level."
    return f"The least level at which any feature would be selected is {least:.3g}."


def by_smallest_levels(verdict: Verdict, smallest_levels: Floats, tree: Tree | None) -> Verdict:
    """Give a verdict the selection that some least levels make at its own level."""
    selected = selected_at(verdict.level, smallest_levels, tree)
    reason = why_nothing(selected, least_level_in_words(smallest_levels))
    return replace(verdict, selected=selected.tolist(), why_empty=reason)


def _doubts(cohort: Cohort, members: list[list[Any]], in_modules: bool) -> list[dict[str, Any]]:
    """List the warnings that some features are to get if they are selected, under this filter or another."""
    doubts = []
    for number, labels in enumerate(members):
        fate = "is part of the selection" if in_modules or number >= len(cohort.features) else "is selected"
        for label in filter(cohort.doubts.__contains__, labels):
            statement = (
                f"'{label}' {fate}, but {cohort.doubts[label]}. If it was not known at baseline, leave it out with "
                f"{option('exclude')}: it hides the real effects."
            )
            note = warning("leakage", statement, [label])
            doubts.append({"feature": number, "note": str(note), "record": note.fields()})
    return doubts


class Summaries(NamedTuple):
    """What a result says of tested features that summarise others."""

    loadings: list[list[float]]
    sentence: str  # for the methods paragraph
    estimated: bool  # whether some were made without all of their members


def _versions(components: Iterable[Component]) -> dict[str, str]:
    packages = ["koxkit", *registry().providers(components), *_LIBRARIES]
    return {"python": platform.python_version()} | versions_of(packages)


@dataclass(frozen=True, eq=False)
class Account:
    """What a method did with a cohort."""

    tested: Cohort  # whose features the details are about
    recipe: dict[str, Any]
    components: list[Component]
    details: Details  # but for the assumption
    conditions: Conditions
    contrasts: Floats
    diagnostics: dict[str, Any]
    draws: PosteriorSample | None = None  # of the posterior, if the method sampled it
    coefficients: Floats | None = None  # the method's own, to predict by
    estimates: tuple[Floats, Floats] | None = None  # a scan's coefficient of each column, and its standard error
    group_names: Sequence[str] = ()  # of the nodes of a tree that follow the features


def about_summaries(account: Account, summaries: Summaries) -> Account:
    clauses = ["the summaries, made from these same covariates, can be taken as fixed (an approximation)"]
    if summaries.estimated:
        clauses.append("a summary from the observed members can stand in for the whole (an approximation)")
    descriptions = account.details.descriptions | {"modules": summaries.sentence}
    details = replace(account.details, descriptions=descriptions, loadings=summaries.loadings)
    conditions = account.conditions.with_approximations(*clauses)
    return replace(account, details=details, conditions=conditions, coefficients=None)


def _signed_only_for_trends(details: Details) -> Details:
    """Take the direction, the sign and the coding from each feature whose shape has none, whatever its effects are."""
    unsigned = {number for number, shape in enumerate(details.shapes) if is_unsigned(shape)}
    return replace(
        details,
        directions=["" if number in unsigned else words for number, words in enumerate(details.directions)],
        signs=[0 if number in unsigned else sign for number, sign in enumerate(details.signs)],
        codings=[{} if number in unsigned else coding for number, coding in enumerate(details.codings)],
    )


def _with_about(record: Record, about: pd.DataFrame) -> Record:
    """Add what the sources say of each feature, or of a group's likeliest member; and label the strongest."""
    features = record.features
    tree = record.details.tree
    own = about.convert_dtypes(convert_string=False).reindex(
        [features[k] for k in tree.likeliest] if tree else features
    )
    facts = {str(name): column.to_numpy(object, na_value=None).tolist() for name, column in own.items()}
    labels = dict(record.details.labels)
    if words := facts.pop("label", None):
        count = single_features(record)
        strongest = [tree.likeliest[k] if tree else k for k in ranking(record)[:_MOST_LABELLED].tolist()]
        labels = {str(features[k]): words[k] for k in strongest if k < count and words[k]} | labels
    return replace(record, details=replace(record.details, about=facts, labels=labels))


def record_of(account: Account, cohort: Cohort, seed: int) -> Record:
    tested = account.tested
    details = _signed_only_for_trends(account.details)
    naming = naming_in(cohort)
    words: dict[str, Any] = {"labels": dict(naming.labels), "time_unit": naming.time_unit}
    members = tested.members
    if details.tree:
        members = [[label for k in own for label in tested.members[k]] for own in features_in(details.tree.parents)]
    record = Record(
        features=[*tested.features, *account.group_names],
        members=members,
        contrasts=account.contrasts,
        n_samples=count_patients(cohort.outcome),
        n_events=cohort.outcome.n_events,
        seed=seed,
        recipe=account.recipe,
        data_hash=cohort.digest(),
        versions=_versions(account.components),
        diagnostics=account.diagnostics | {"doubts": _doubts(tested, members, bool(account.details.loadings))},
        details=replace(details, assumption=account.conditions.in_words(), sketches=sketches_of(cohort), **words),
    )
    return record if cohort.about is None else _with_about(record, cohort.about)
