"""Runs any method through its `select`, and holds it to its contract."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from koxkit.core import Cohort, Findings, Method, Specialist
from koxkit.core.component import label_of, parts
from koxkit.core.conditions import Conditions, as_assumption
from koxkit.core.findings import GroupedFindings, RewordedFindings, ScanFindings, tree_in
from koxkit.core.guards import blamed, verified, verified_choice
from koxkit.core.interfaces import claim
from koxkit.core.method_kind import model_of
from koxkit.core.results.details import NO_GUARANTEE, Details, Verdict
from koxkit.core.results.shapes import SHAPES
from koxkit.core.results.tree import selected_at
from koxkit.covariates.completion import ONCE, completed_tables
from koxkit.covariates.imputation import IMPUTATION_SOURCE
from koxkit.data.arrays import Floats
from koxkit.data.cohort import needs_imputing
from koxkit.data.documents import RECIPE_VERSION
from koxkit.errors import ComponentError
from koxkit.methods.missing_wording import MEDIANS_USED, assumed_of_missing_values, imputed
from koxkit.methods.needs import needs_of, refuse_unless_model_serves, refuse_unless_supported
from koxkit.methods.recording import (
    Account,
    codings_of,
    directions_of,
    least_level_in_words,
    marginal_scores,
    signs_of,
    why_nothing,
)
from koxkit.methods.regression import Answer, Scanned
from koxkit.notes import as_note
from koxkit.runtime.collecting import collecting

_TAKEN_COLUMNS = ("feature", "selected", "direction", "credible_set")


def _imputed_for(method: Method, cohort: Cohort) -> bool:
    return needs_imputing(cohort) and "gaps" not in method.supports


def _evidence(method: Method, findings: Findings, features: int) -> dict[str, Floats]:
    if findings.evidence is None:
        return {}
    if isinstance(findings.evidence, Mapping):
        named = findings.evidence
    else:
        named = {"statistic": findings.evidence}
    for name in named:
        if not isinstance(name, str) or name in _TAKEN_COLUMNS or (name == "shape" and findings.shapes is not None):
            raise ComponentError(f"The {label_of(method)} cannot call its evidence {name!r}. Use another name.")
    return {name: verified(method, values, (features,), f"one '{name}' a feature") for name, values in named.items()}


def _smallest_levels(method: Method, findings: Findings) -> Floats | None:
    if findings.smallest_levels is None:
        return None
    levels = verified(method, findings.smallest_levels, findings.selected.shape, "one smallest level a feature")
    if not np.array_equal(findings.selected, selected_at(method.level, levels, tree_in(findings))):
        raise ComponentError(
            f"The {label_of(method)} must select just the features whose smallest level is within its level."
        )
    return levels


def _named_shapes(method: Method, given: Any, allowed: Iterable[str], field: str) -> list[Any]:
    """Read a list of shapes as plain strings, and refuse any that is not allowed."""
    choices = list(allowed)
    remedy = f"Give a list of {', '.join(map(repr, choices))}."
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ComponentError(f"The {label_of(method)} gave {given!r} as `{field}`. {remedy}")
    shapes = list(given)
    for shape in shapes:
        if not isinstance(shape, str) or shape not in choices:
            raise ComponentError(f"The {label_of(method)} has {shape!r} in `{field}`. {remedy}")
    return list(map(str, shapes))


def _with_checked_shapes(method: Method, findings: Findings, features: int) -> Findings:
    named = _named_shapes(method, findings.sought, SHAPES, "sought")
    sought = [shape for shape in SHAPES if shape in named]
    if findings.shapes is None:
        return replace(findings, sought=sought)
    shapes = _named_shapes(method, findings.shapes, [*(sought or SHAPES), ""], "shapes")
    if len(shapes) != features:
        raise ComponentError(f"The {label_of(method)} must give one shape a feature: {features}, not {len(shapes)}.")
    return replace(findings, shapes=shapes, sought=sought)


def checked_findings(method: Method, cohort: Cohort, rng: np.random.Generator) -> Findings:
    """Run a method on a cohort that it supports, and verify its answer. The evidence comes back as a dict."""
    refuse_unless_supported(method, needs_of(cohort))
    refuse_unless_model_serves(model_of(method), cohort)
    if _imputed_for(method, cohort):
        (own,) = rng.spawn(1)
        cohort = completed_tables(cohort, ONCE, own)[0]
    with blamed(method):
        answer = method.select(cohort, method.level, rng)
    findings = answer if isinstance(answer, Findings) else Findings(answer)

    tree = tree_in(findings)
    count = len(tree.parents if tree else cohort.features)
    verified_choice(method, findings.selected, count)
    effects = findings.effects
    if effects is not None:
        effects = verified(method, effects, (len(cohort.columns),), "one effect a column")
    if findings.coefficients is not None:
        width = len(cohort.columns) + cohort.adjust.shape[1]
        verified(method, findings.coefficients, (width,), "one coefficient for each column and adjusted covariate")
    with blamed(method):
        json.dumps([dict(findings.diagnostics), findings.credible_sets], allow_nan=False)  # or saving would fail
    findings = _with_checked_shapes(method, findings, count)
    evidence = _evidence(method, findings, count)
    return replace(findings, evidence=evidence, effects=effects, smallest_levels=_smallest_levels(method, findings))


def plain_form(method: Method) -> dict[str, Any]:
    """Give what a recipe file would say, to run the method again."""
    return {"version": RECIPE_VERSION, **method.to_dict(), "fdr": method.level}


def _handling(method: Method, cohort: Cohort) -> str:
    if _imputed_for(method, cohort):
        return f"{imputed(1)}, and then treated as observed."
    if cohort.gaps is not None and cohort.medians and not cohort.streams:
        return MEDIANS_USED
    return ""


def _with_groups(details: Details, findings: GroupedFindings) -> Details:
    """Add the tree, and the groups' entries. A group has no sign, as its members may point either way."""
    tree = findings.tree
    likeliest = tree.likeliest[len(details.directions) :]
    return replace(
        details,
        tree=tree,
        directions=[*details.directions, *findings.group_directions],
        signs=[*details.signs, *(0 for _ in likeliest)],
        codings=details.codings and [*details.codings, *({} for _ in likeliest)],
        marginal=[*details.marginal, *(details.marginal[feature] for feature in likeliest)],
    )


def _scanned(method: Method, findings: ScanFindings) -> Scanned:
    shape = findings.selected.shape
    coef = verified(method, findings.estimates, shape, "one estimate a feature")
    errors = verified(method, findings.errors, shape, "one standard error a feature")
    stored = {"coefficients": coef.tolist(), "errors": errors.tolist(), "units": [findings.unit] * len(coef)}
    return Scanned(coef, errors, stored)


def account_of(method: Method, cohort: Cohort, rng: np.random.Generator) -> Account:
    """Run a method, and gather its findings, notes and words for the record."""
    with collecting() as said:
        findings = checked_findings(method, cohort, rng)
    with blamed(method):
        description = method.describe()
        assumption = method.assumption()
    if isinstance(findings, RewordedFindings):
        description = findings.description or description
        assumption = findings.premise or assumption

    count = len(findings.selected)
    smallest = findings.smallest_levels
    reason = findings.why_empty
    if smallest is not None and not reason:
        reason = least_level_in_words(smallest)
    verdict = Verdict(
        error_rate=method.error_rate or NO_GUARANTEE,
        level=method.level,
        claim=claim(method),
        description=description,
        citation=method.citation,
        threshold=None,
        why_empty=why_nothing(findings.selected, reason),
        selected=findings.selected.tolist(),
        e_values=[None] * count,
        smallest_levels=[None] * count if smallest is None else smallest.tolist(),
    )
    citations = [part.citation for part in parts(method) if part.citation] + list(findings.citations)
    if needs_imputing(cohort):
        citations.append(IMPUTATION_SOURCE)
    assert isinstance(findings.evidence, Mapping)
    effects = np.zeros(len(cohort.columns)) if findings.effects is None else findings.effects
    descriptions = {"handling": findings.handling or _handling(method, cohort)}
    if isinstance(method, Specialist) and method.independent_units:
        descriptions["units"] = method.independent_units
    details = Details(
        verdict=verdict,
        evidence={name: values.tolist() for name, values in findings.evidence.items()},
        directions=directions_of(cohort, effects, model_of(method)),
        signs=signs_of(cohort, effects),
        codings=[] if cohort.streams else codings_of(cohort, effects),  # as each would be a pass over the files
        marginal=[0.0] * len(cohort.features) if cohort.streams else marginal_scores(cohort, model_of(method)),
        descriptions=descriptions,
        citations=citations,
        tuning=None,
        remarks=list(dict.fromkeys([*map(as_note, cohort.notes), *said])),
        credible_sets=list(findings.credible_sets),
        shapes=cast(list[Any], findings.shapes or []),
        sought=cast(list[Any], findings.sought),
    )
    group_names: Sequence[str] = []
    if isinstance(findings, GroupedFindings):
        details = _with_groups(details, findings)
        group_names = findings.group_names
    scanned = None
    if isinstance(findings, Answer):
        scanned = findings.scan() if findings.scan else None
        details = replace(details, question=findings.question, scan=scanned and scanned.stored)
    elif isinstance(findings, ScanFindings):
        scanned = _scanned(method, findings)
        details = replace(details, question="marginal", scan=scanned.stored)
    components = [method, *parts(method)]
    conditions = Conditions(
        as_assumption(assumption), tuple(findings.assumptions), tuple(assumed_of_missing_values(cohort))
    )
    no_contrasts = np.empty((0, count))
    diagnostics = dict(findings.diagnostics)
    return Account(
        cohort,
        plain_form(method),
        components,
        details,
        conditions,
        no_contrasts,
        diagnostics,
        findings.posterior,
        findings.coefficients,
        scanned and (scanned.coef, scanned.errors),
        group_names,
    )
