"""A record at another level, or under another filter, with no refit."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from koxkit.core import Filter, Selection
from koxkit.core.component import coerce, label_of
from koxkit.core.error_rates import bound
from koxkit.core.results.details import FORMAT_VERSION, NO_GUARANTEE, Details, Verdict, stand_ins
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_knockoffs, has_levels
from koxkit.errors import RecipeError, StoreError, listing
from koxkit.methods.knockoffs.account import verdict_of
from koxkit.methods.knockoffs.filters.counts import KFWER, PFER
from koxkit.methods.knockoffs.filters.evalues import EValues
from koxkit.methods.knockoffs.filters.knockoff import Knockoff, KnockoffPlus
from koxkit.methods.knockoffs.knockoff_recipe import at_fdr
from koxkit.methods.recording import by_smallest_levels
from koxkit.notes import Note, remark
from koxkit.runtime.versions import versions_of

_OUR_FILTERS = (EValues, Knockoff, KnockoffPlus, KFWER, PFER)
_REFILTERED = "The {} was changed after the run. Its guarantee holds only if that choice ignored the result."


def _refuse_damage(record: Record) -> None:
    """Refuse a result whose recipe and contrasts do not give its e-values again, if this very filter made those."""
    stored = record.details.verdict
    is_ours = record.recipe["filter"]["name"] in {rule.name for rule in _OUR_FILTERS}
    is_this_release = record.versions.get("koxkit") == versions_of(["koxkit"]).get("koxkit")
    if not (is_ours and is_this_release and record.details.first_format == FORMAT_VERSION):
        return
    try:
        again = coerce(Filter, record.recipe["filter"]).select(record.contrasts, record.recipe["copies"])
    except RecipeError as error:
        raise StoreError(f"The result is damaged. {error}") from None
    assert isinstance(again, Selection) and again.e_values is not None
    if again.selected.tolist() != stored.selected or not np.allclose(again.e_values, np.array(stored.e_values, float)):
        raise StoreError("The result is damaged: its recipe and its contrasts do not give its selection. Run it again.")


def _by_filter(record: Record, choice: Any, fdr: float | None) -> tuple[dict[str, Any], Verdict]:
    _refuse_damage(record)
    rule = at_fdr(coerce(Filter, record.recipe["filter"] if choice is None else choice), fdr)
    for need in ("copies", "draws"):
        if record.recipe[need] > 1 and need not in rule.supports:
            raise RecipeError(f"The {label_of(rule)} does not support several {need}, which this result has.")
    return record.recipe | {"filter": rule.to_dict()}, verdict_of(rule, record.contrasts, record.recipe["copies"])


def _by_level(record: Record, fdr: float | None) -> tuple[dict[str, Any], Verdict]:
    verdict = record.details.verdict
    if fdr is None:
        fdr = verdict.level
    if not isinstance(fdr, Real) or not 0 < fdr < 1:
        raise RecipeError(f"The level must be a number between 0 and 1, not {fdr!r}.")
    level = float(fdr)
    smallest = np.array(verdict.smallest_levels, dtype=float)
    claim = verdict.claim if verdict.error_rate == NO_GUARANTEE else bound(verdict.error_rate, level)
    changed = by_smallest_levels(replace(verdict, level=level, claim=claim), smallest, record.details.tree)
    return record.recipe | {"fdr": level}, changed


def _effects_lacking(record: Record, verdict: Verdict) -> list[Note]:
    if record.details.effects is None:
        return []
    estimated = {row["feature"] for row in record.details.effects}
    lacking = [record.features[k] for k in stand_ins(replace(record.details, verdict=verdict)) if k not in estimated]
    if lacking:
        statement = f"No {record.details.model.effect} was kept for {listing(lacking)}. Run it again at this level."
        return [remark("method", statement, lacking)]
    return []


def refiltered(record: Record, choice: Any, fdr: float | None) -> tuple[dict[str, Any], Details]:
    """Give the recipe and the details under the filter `choice` and the level `fdr`, either of which may be None."""
    if has_knockoffs(record):
        recipe, verdict = _by_filter(record, choice, fdr)
        changed = "filter"
    elif not has_levels(record):
        raise RecipeError(
            f"Only knockoffs can be refiltered, and methods that give each feature's smallest level, as 'guided' does. "
            f"This result is from the method '{record.recipe['name']}'. Run it again at the other level."
        )
    elif choice is not None:
        raise RecipeError(
            f"Filters are for knockoffs, and this result is from the method '{record.recipe['name']}'. "
            "Give only the new level."
        )
    else:
        recipe, verdict = _by_level(record, fdr)
        changed = "level"
    caveat = remark("method", _REFILTERED.format(changed))
    remarks = list(dict.fromkeys([*record.details.remarks, caveat, *_effects_lacking(record, verdict)]))
    details = replace(record.details, verdict=verdict, remarks=remarks)
    if stand_ins(details).keys() == stand_ins(record.details).keys():
        return recipe, details
    effects = details.effects and [{name: row[name] for name in row if name != "refit"} for row in details.effects]
    return recipe, replace(details, effects=effects, regression=None, predictor=None)
