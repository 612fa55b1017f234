"""What a result's effects describe, and what they do not."""

from collections.abc import Mapping
from typing import Any

from koxkit.core.results.details import stand_ins
from koxkit.core.results.recorded import (
    Recorded,
    has_groups,
)
from koxkit.core.results.shapes import CURVE, evidence_in_words, is_unsigned
from koxkit.errors import listing

_NO_ALLOWANCE = (
    "The regression's intervals and p-values do not allow for the selection: the weaker effects are likely to be "
    "overstated."
)


def caveats(record: Recorded) -> list[str]:
    """Say that a regression makes no allowance for the selection, if there was one."""
    return [] if record.details.question == "fixed" or record.details.regression is None else [_NO_ALLOWANCE]


def on_stand_ins(record: Recorded) -> str:
    """Say which members stand for their groups in the effects and the predictor, if any do."""
    names = [record.features[feature] for feature, node in stand_ins(record.details).items() if feature != node]
    if not (names and (record.details.effects or record.details.predictor)):
        return ""
    return (
        f"In the model, each group's likeliest member stands for it: {listing(names)}. Such an effect is the group's, "
        "and may belong to another member."
    )


def selected_effects(record: Recorded) -> list[dict[str, Any]]:
    modelled = stand_ins(record.details)
    return [row for row in record.details.effects or [] if row["feature"] in modelled]


def unsigned_shape(record: Recorded, feature: int) -> str:
    """Give a feature's shape if it is one with no direction, and otherwise an empty string."""
    shapes = record.details.shapes
    return shapes[feature] if shapes and is_unsigned(shapes[feature]) else ""


def unsigned_selection(record: Recorded) -> dict[Any, str]:
    """Give by name the shape of each selected feature whose evidence has no direction."""
    shapes = {feature: unsigned_shape(record, node) for feature, node in stand_ins(record.details).items()}
    return {record.features[feature]: shape for feature, shape in shapes.items() if shape}


def undescribed_shape(record: Recorded, row: Mapping[str, Any]) -> str:
    """Give the shape, of the model or else of the evidence, that a row's one number does not describe, if any."""
    feature = row["feature"]
    shape = unsigned_shape(record, stand_ins(record.details).get(feature, feature) if has_groups(record) else feature)
    return str(row.get("averaged", "" if shape == CURVE and "is_logged" in row else shape))


def undescribed(record: Recorded) -> dict[Any, str]:
    """Give by name the shape of each selected feature whose effects do not describe it."""
    shapes = ((row["feature"], undescribed_shape(record, row)) for row in selected_effects(record))
    return {record.features[number]: shape for number, shape in shapes if shape}


def unpredicted(record: Recorded) -> dict[Any, str]:
    """Give by name the shape of each selected feature whose evidence the predictor does not follow."""
    variables = (record.details.regression or {}).get("variables", [])
    fitted = {(each["feature"], shape) for each in variables for shape in each["shapes"]}
    numbers = {name: number for number, name in enumerate(record.features)}
    return {name: shape for name, shape in unsigned_selection(record).items() if (numbers[name], shape) not in fitted}


def beyond_the_effects(record: Recorded) -> str:
    """Say which selected features act in a way that their effects do not describe, if any do."""
    if not (shapes := undescribed(record)):
        return ""
    model = record.details.model
    is_fitted = record.details.regression and any("averaged" in row for row in selected_effects(record))
    advice = " The table of regression has the points of each curve, and each period." if is_fitted else ""
    return (
        f"{evidence_in_words(shapes)} One {model.effect} cannot describe that: it is an average "
        f"slope, and may be {1 if model.ratios else 0} for a feature that matters greatly.{advice}"
    )
