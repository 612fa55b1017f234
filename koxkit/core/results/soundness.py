"""Finds damage in a saved result: a part of the wrong type or range, or parts that disagree. Each is a ValueError."""

import math
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from koxkit.core.results.cohort_schema import Curve
from koxkit.core.results.details import RATES, Details
from koxkit.core.results.packing import rows_for_people
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_knockoffs, has_levels
from koxkit.core.results.schema import Chains, OfKnockoffs, OfOtherMethods, Saved
from koxkit.core.results.schema_types import require
from koxkit.core.results.shapes import is_unsigned
from koxkit.core.results.tree import NO_PARENT, Tree, feature_count, features_in, selected_at
from koxkit.notes import Note

_DEEPEST = 50  # lists and tables within each other
_TOLERANCE = 1e-9  # as another NumPy may round a mean otherwise
_SIGN_OF_WORD = {"higher": 1, "lower": -1}


def check_json(plain: Any) -> None:
    """No part, not even a plugin's own, is nested without end or holds a number that is not finite."""
    values = [plain]
    for _ in range(_DEEPEST):
        require(all(math.isfinite(value) for value in values if type(value) is float), "a number is not finite")
        lists = [value.values() if type(value) is dict else value for value in values if type(value) in (dict, list)]
        values = [value for inner in lists for value in inner]
    require(not values, "it is nested too deeply")


@cache
def _details_adapter() -> TypeAdapter[Details]:
    return TypeAdapter(Details)


def _validated(validate: Callable[[Any], Any], plain: Any) -> Any:
    try:
        return validate(plain)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        if first["type"] in ("model_type", "dataclass_type"):
            raise ValueError(f"'{place}' should be a table") from None
        rule = first["msg"].removeprefix("Value error, ").replace("Input ", "it ")
        raise ValueError(f"at '{place}', {rule[0].lower()}{rule[1:]}") from None


def checked_details(plain: dict[str, Any]) -> Details:
    """Read the details, if each part has its type and range, and each list that follows the features their number."""
    _validated(Saved.model_validate, plain)
    stored = {field.name: plain[field.name] for field in fields(Details)}
    stored["remarks"] = [Note(**each) for each in plain["remark_records"]]
    details: Details = _validated(_details_adapter().validate_python, stored)
    _validated((OfKnockoffs if plain["contrasts"] else OfOtherMethods).model_validate, plain)
    if "monte_carlo_error" in plain["evidence"] and "chains" in plain["diagnostics"]:
        _validated(Chains.model_validate, plain["diagnostics"]["chains"])
    count = len(plain["features"])
    for name, values in _by_feature(plain):
        require(len(values) == count, f"'{name}' has {len(values):,} entries for {count:,} features")
    rows = len(plain["table"])
    require(rows == rows_for_people(count), f"'table' has {rows:,} entries for {count:,} features")
    require(all(row["feature"] < count for row in _naming_a_feature(plain)), "it speaks of a feature that it lacks")
    if details.tree:
        _check_tree(details.tree, plain["members"])
        require(None not in details.verdict.smallest_levels, "its tree has no levels")
    return details


def _check_tree(tree: Tree, members: list[list[Any]]) -> None:
    count = feature_count(tree.parents)
    for node, parent in enumerate(tree.parents):
        require(parent == NO_PARENT or max(node + 1, count) <= parent < len(members), "its groups are not a tree")
    for node, own in enumerate(features_in(tree.parents)):
        require(members[node] == [label for k in own for label in members[k]], "its tree and its members disagree")
        require(tree.likeliest[node] in own, "the likeliest member of a group is not in it")
        require((tree.correlations[node] is None) == (node < count), "its correlations are not those of its groups")


def _by_feature(plain: dict[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    for name in ("members", "directions", "marginal", "signs"):
        yield name, plain[name]
    for name in ("loadings", "codings", "shapes"):
        if plain[name]:
            yield name, plain[name]
    for name in ("selected", "e_values", "smallest_levels"):
        yield name, plain["verdict"][name]
    yield from plain["evidence"].items()
    yield from plain["about"].items()
    yield from (plain["scan"] or {}).items()
    yield from (plain["tree"] or {}).items()
    for draw in plain["contrasts"]:
        yield "contrasts", draw
    if plain["contrasts"]:
        yield "copy_correlation", plain["diagnostics"]["copy_correlation"]


def _naming_a_feature(plain: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield from plain["effects"] or []
    yield from (each for each in (plain["regression"] or {}).get("variables", []) if each["feature"] is not None)
    yield from plain["diagnostics"].get("doubts", [])
    yield from plain["tuning"]["paths"] if plain["tuning"] else []
    for found in plain["credible_sets"]:
        yield from ({"feature": number} for number in found["features"])


def _are_alike(column: str, stored: Any, rebuilt: Any) -> bool:
    """A mean of contrasts may cancel to nearly zero, whereas a tiny p-value is to be taken at its word."""
    if type(rebuilt) is float and type(stored) in (float, int):
        return math.isclose(stored, rebuilt, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE if column == "statistic" else 0)
    return bool(stored == rebuilt)


def _check_table(stored: list[dict[str, Any]], rebuilt: list[dict[str, Any]]) -> None:
    """The table that was written for people is a second copy of the evidence."""
    by_feature = {row["feature"]: row for row in rebuilt}
    for row in stored:
        twin = by_feature.pop(row["feature"], {})
        for column, value in row.items():
            agrees = column in twin and _are_alike(column, value, twin[column])
            require(agrees, f"its table and its evidence disagree on '{column}' of {row['feature']!r}")


def _check_verdict(record: Record) -> None:
    verdict = record.details.verdict
    require(verdict.error_rate in RATES, f"its error rate, {verdict.error_rate!r}, is unknown")
    require(verdict.level < 1 or verdict.error_rate == "pfer", "its level is not below 1")
    require(bool(verdict.why_empty) != any(verdict.selected), "its selection and the reason for none disagree")
    rule = record.recipe["filter"] if has_knockoffs(record) else record.recipe
    require(rule.get("fdr", verdict.level) == verdict.level, "its level is not its recipe's")
    if has_knockoffs(record):
        require(record.recipe["draws"] == len(record.contrasts), "its contrasts are not one for each draw")
    elif has_levels(record):
        within = selected_at(verdict.level, np.array(verdict.smallest_levels, dtype=float), record.details.tree)
        require(within.tolist() == verdict.selected, "its selection is not that of its level")


def _check_signs(record: Record) -> None:
    """A direction names the strongest effect. A categorical's sign follows its order of levels, and so may differ."""
    details = record.details
    for number, direction in enumerate(details.directions):
        way = _SIGN_OF_WORD.get(direction.partition(" ")[0], 0)
        sign = details.signs[number]
        whose = f"of {record.features[number]!r} contradicts its direction"
        is_one_number = direction in ("higher hazard", "lower hazard") and len(record.members[number]) == 1
        if is_one_number or (sign and " for " not in direction):
            require(sign == way, f"the sign {whose}")
        if details.codings and details.codings[number]:
            effects = [effect for own in details.codings[number].values() for effect in own["effects"]]
            require(max(way * effect for effect in effects) == max(map(abs, effects)), f"the coding {whose}")


def _check_shapes(record: Record) -> None:
    details = record.details
    for number, shape in enumerate(details.shapes):
        whose = f"the shape of {record.features[number]!r}"
        if shape and details.sought:
            require(shape in details.sought, f"{whose} was not sought")
        if is_unsigned(shape):
            is_coded = bool(details.codings and details.codings[number])
            require(not (details.directions[number] or details.signs[number] or is_coded), f"{whose} has no direction")


def _check_effects(record: Record) -> None:
    model = record.details.model
    require((record.details.scan is None) != (record.details.question == "marginal"), "it is a scan only in part")
    for row in record.details.effects or []:
        estimate = row.get(model.effect_column)
        whose = f"the effect of '{row['term']}'"
        labels = [record.features[row["feature"]], *record.members[row["feature"]]]
        require(any(str(label) in row["term"] for label in labels), f"{whose} is filed under another feature")
        require(type(estimate) in (float, int), f"{whose} is not a number")
        require(row["lower"] <= row[model.effect_column] <= row["upper"], f"{whose} is not within its limits")
        require(row["lower"] > 0 or not model.ratios, f"{whose} is not a positive ratio")
        require(model.refitted or "probability" in row, f"{whose} lacks its probability")
        if "values" in row:
            low, high = row["values"]
            # Two values lie from 1 to about the root of the rows apart, in standard deviations.
            is_plausible = not isinstance(row["unit"], str) and 1 <= (high - low) / row["unit"] <= 1 + _rows(record)
            require(is_plausible, f"{whose} has values that do not fit its unit")


def _rows(record: Record) -> int:
    cohort = record.details.cohort or {}
    return int(cohort.get("intervals") or cohort.get("rows") or record.n_samples)


def _check_cohort(record: Record) -> None:
    require(record.n_events <= _rows(record), "it has more events than rows")
    cohort = record.details.cohort
    predictor = record.details.predictor
    if cohort is None:
        require(predictor is None, "it has a predictor but no description of its cohort")
        return
    for curve in predictor.groups if predictor else []:
        Curve.model_validate(curve).check_against(cohort["times"], "competing" in cohort)
    require(("trial" in cohort) == ("treated" in record.diagnostics.get("signal", {})), "it is a trial only in part")
    require(cohort.get("with_event", 0) <= record.n_samples, "it has more patients with the event than patients")
    described = cohort.get("rows", record.n_samples)
    for row in cohort["baseline"]["rows"]:
        total = row["missing"] + sum(count for _, count in row.get("counts", []))
        adds_up = total == described if "counts" in row else total < described
        require(adds_up, f"the patients of '{row['variable']}' do not add up")


def check_agreement(record: Record, plain: dict[str, Any], table: list[dict[str, Any]]) -> None:
    """The parts agree with each other. `plain` is what was stored, and `table` is the record's, as JSON holds it."""
    require(record.selected == plain["selected"], "its selection and its verdict disagree")
    require(plain["guarantee"].startswith(record.details.verdict.claim), "its guarantee and its verdict disagree")
    require(record.details.remarks == plain["remarks"], "its notes and their records disagree")
    for members, loadings in zip(record.members, record.details.loadings, strict=False):
        require(len(loadings) in (0, len(members)), "a module's loadings are not one for each member")
    _check_table(plain["table"], table)
    _check_verdict(record)
    _check_signs(record)
    _check_shapes(record)
    _check_effects(record)
    _check_cohort(record)
