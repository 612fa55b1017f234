"""From the results of several cohorts to the features that replicate."""

from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from koxkit.analysis.replication.alignment import (
    aligned_directions,
    arm_orders,
    effects_by_cohort,
    on_units,
    on_unmatched,
)
from koxkit.analysis.replication.conjunction import by_adafilter, by_e_values
from koxkit.analysis.replication.shared_patients import on_shared_patients
from koxkit.core.error_rates import USUAL_LEVEL
from koxkit.core.results.details import NO_GUARANTEE
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_groups, has_modules, trial_of
from koxkit.core.results.result_notes import notes_of
from koxkit.core.results.shapes import is_unsigned
from koxkit.core.results.validation import Conjunction
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.reading.table import fold
from koxkit.errors import RecipeError, counted, listing, option
from koxkit.notes import Note, remark, warning, warnings_among

_NOTABLE = 0.01  # a p-value, or the inverse of an e-value
_OF_MATTERING = "A feature is false if it matters"
_OF_ASSOCIATION = (
    "The claim is one of association alone, which a mere correlate of a cause has too. A feature is false if it is "
    "associated with the outcome"
)
_HOW = {
    "p_value": "Features may depend only weakly on each other, which makes the bound approximate",
    "e_value": "The bound then holds under any dependence between features",
}


def _measure(name: str, result: Record) -> str:
    verdict = result.details.verdict
    if "p_value" in result.details.evidence and (verdict.error_rate != NO_GUARANTEE or result.details.scan):
        return "p_value"
    if None not in verdict.e_values:
        return "e_value"
    raise RecipeError(
        f"The result '{name}' has no p-value or e-value that a guarantee stands behind. Run each cohort with the "
        "recipe 'guided', or with 'marginal' for association alone."
    )


def _refuse_unlike(results: Mapping[str, Record]) -> None:
    if len(results) < 2:
        raise RecipeError("Replication takes the results of two cohorts or more.")
    modules: dict[Any, set[Any]] = {}
    for name, result in results.items():
        if has_groups(result):
            raise RecipeError(
                f"The result '{name}' has nested groups, whose discoveries differ in size between cohorts. Run each "
                f"cohort with the recipe 'guided', and join the near twins alike in all, with {option('groups')}."
            )
        for feature, members in zip(result.features, result.members, strict=True):
            if has_modules(result) and modules.setdefault(feature, set(members)) != set(members):
                raise RecipeError(
                    f"The module '{feature}' has other members in '{name}'. Give every cohort the same "
                    f"{option('sets')}."
                )
    if len({_measure(name, result) for name, result in results.items()}) > 1:
        raise RecipeError(
            "Some results have p-values, and others the e-values of knockoffs. Run each cohort with the recipe "
            "'guided'."
        )
    if len({result.details.question for result in results.values()}) > 1:
        raise RecipeError(
            "Only some results are of the recipe 'marginal', which asks about association and not about what matters "
            "given the rest. Ask each cohort the same."
        )
    if len({trial_of(result) is None for result in results.values()}) > 1:
        raise RecipeError(
            f"Only some results are about the modifiers of a {option('treatment')}. Ask each cohort the same."
        )
    models = dict.fromkeys(result.details.model.description for result in results.values())
    if len(models) > 1:
        raise RecipeError(f"The results are under different models: {listing(models)}. Run each cohort under one.")


def _usual_level(result: Record) -> float:
    verdict = result.details.verdict
    return verdict.level if verdict.error_rate in ("fdr", "modified-fdr") or result.details.scan else USUAL_LEVEL


def _matched(results: list[Record]) -> tuple[list[Any], Ints]:
    """Match features by name, to give their (features, cohorts) numbers or -1. Case matters only if it must."""
    folds_apart = all(len(set(map(fold, result.features))) == len(result.features) for result in results)
    key = fold if folds_apart else str
    names = {key(feature): feature for result in results[::-1] for feature in result.features}
    order = dict.fromkeys(key(feature) for result in results for feature in result.features)
    numbers = [{key(feature): number for number, feature in enumerate(result.features)} for result in results]
    return [names[each] for each in order], np.array([[own.get(each, -1) for own in numbers] for each in order])


def _by_cohort(values: list[Any], places: Ints) -> Floats:
    return np.column_stack([np.array([*own, np.nan])[column] for own, column in zip(values, places.T, strict=True)])


def _shapes_by_cohort(records: list[Record], places: Ints) -> list[list[str]]:
    def shape(record: Record, number: int) -> str:
        return record.details.shapes[number] if record.details.shapes and number >= 0 else ""

    return [list(map(shape, records, numbers)) for numbers in places.tolist()]


def _on_absence(features: list[Any], places: Ints, at_least: int, is_scan: bool) -> Iterator[Note]:
    counts = np.sum(places >= 0, axis=1)
    if untested := [features[k] for k in np.flatnonzero(counts < at_least)]:
        count = counted(len(untested), "feature")
        statement = f"Left out {count} that fewer than {at_least} cohorts have: {listing(untested)}."
        yield remark("columns", statement, untested)
    if partial := [features[k] for k in np.flatnonzero((counts >= at_least) & (counts < places.shape[1]))]:
        yield remark(
            "columns", f"Some cohorts lack {listing(partial)}. Each was tested in those that have it.", partial
        )
    if (untested or partial) and not is_scan:
        statement = (
            "the cohorts have different features. Where one is lacking, its correlates can stand in for it, and they "
            "then count as mattering there. To rule that out, run each cohort on the shared ones, with "
            f"{option('include')}."
        )
        yield warning("columns", statement, [*untested, *partial])


def _on_shapes(features: list[Any], shapes: list[list[str]], selected: Bools) -> Iterator[Note]:
    """Say how signs count, and which replicated features rest on evidence that has none."""
    unsigned = np.array([any(map(is_unsigned, own)) for own in shapes])
    subject = "A trend" if unsigned.any() else "A feature"
    yield remark(
        "method",
        f"{subject} counts only the cohorts in which it acts the same way. Levels are compared by their names.",
    )
    if names := [features[k] for k in np.flatnonzero(unsigned & selected)]:
        statement = (
            f"In some cohorts the evidence for {listing(names)} is a curve, a change with time or an interaction. That "
            "has no sign, and counts whatever the other cohorts show. So what replicates is that the feature matters, "
            "and not how."
        )
        yield remark("method", statement, names)


def _on_signs(features: list[Any], notable: Bools, signs: Ints) -> Iterator[Note]:
    both = (notable & (signs > 0)).any(axis=1) & (notable & (signs < 0)).any(axis=1)
    if opposed := [features[k] for k in np.flatnonzero(both)]:
        statement = f"the cohorts show opposite signs for {listing(opposed)}. Check that they code each alike."
        yield warning("method", statement, opposed)


def _on_results(results: Mapping[str, Record], measure: str) -> Iterator[Note]:
    for name, result in results.items():
        if count := len(warnings_among(notes_of(result))):
            yield warning(
                "other", f"the result '{name}' has {counted(count, 'warning')} of its own, which still apply."
            )
    if measure == "e_value":
        yield remark("power", "The e-values of knockoffs combine poorly. The recipe 'guided' would find more.")


def conjunction_of(results: Mapping[str, Record], at_least: int, level: float | None) -> Conjunction:
    """Select the features that matter in `at_least` so many cohorts, by partial conjunction tests at an FDR."""
    _refuse_unlike(results)
    overlaps = on_shared_patients(results)
    if level is None:
        level = min(_usual_level(result) for result in results.values())
    if not isinstance(at_least, Integral) or not 1 <= at_least <= len(results):
        raise RecipeError(f"{option('at_least')} must be a whole number from 1 to {len(results)}, not {at_least!r}.")
    if not isinstance(level, Real) or not 0 < level < 1:
        raise RecipeError(f"{option('fdr')} must be a number between 0 and 1, not {level!r}.")
    records = list(results.values())
    measure = _measure(*next(iter(results.items())))
    everything, places = _matched(records)
    is_scan = records[0].details.question == "marginal"
    absences = list(_on_absence(everything, places, at_least, is_scan))
    kept = np.flatnonzero(np.sum(places >= 0, axis=1) >= at_least)
    if not len(kept):
        raise RecipeError(
            f"No feature is in {at_least} of the cohorts. Features are matched by name: spell them alike."
        )
    features = [everything[k] for k in kept]
    places = places[kept]

    if measure == "p_value":
        evidence = _by_cohort([record.details.evidence["p_value"] for record in records], places)
        weakness = evidence
    else:
        evidence = _by_cohort([record.details.verdict.e_values for record in records], places)
        weakness = 1 / evidence.clip(np.finfo(float).tiny)
    orders, on_arms = arm_orders(results)
    contrasts, signs, counting, unmatched = aligned_directions(records, orders, places, weakness, at_least)
    if measure == "p_value":
        combined, smallest = by_adafilter(evidence, signs, at_least, counting)
    else:
        tested = sum(len(record.features) for record in records)
        combined, smallest = by_e_values(np.where(counting, evidence, 0.0), signs, at_least, tested)
    shapes = _shapes_by_cohort(records, places)
    remarks = [
        *overlaps,
        *on_arms,
        *absences,
        *on_unmatched(results, features, places, unmatched.any(axis=1)),
        *_on_shapes(features, shapes, smallest <= level),
        *_on_signs(features, weakness <= _NOTABLE, signs),
        *on_units(records, features, places),
        *_on_results(results, measure),
    ]
    return Conjunction(
        cohorts=list(results),
        features=features,
        at_least=int(at_least),
        level=float(level),
        measure=measure,
        evidence=np.where(np.isnan(evidence), None, evidence).tolist(),
        signs=signs.tolist(),
        combined=combined.tolist(),
        smallest_levels=smallest.tolist(),
        effect_name=records[0].details.model.effect,
        are_ratios=records[0].details.model.ratios,
        effects=effects_by_cohort(records, orders, places, signs),
        guarantee=(
            f"The false discovery rate is at most {level:g}. {_OF_ASSOCIATION if is_scan else _OF_MATTERING} in fewer "
            f"than {at_least} of the {len(results)} cohorts. No patient may be in two cohorts, and the assumptions of "
            f"each result must hold. {_HOW[measure]}."
        ),
        remarks=remarks,
        contrasts=contrasts,
        shapes=shapes,
        of_association=is_scan,
    )
