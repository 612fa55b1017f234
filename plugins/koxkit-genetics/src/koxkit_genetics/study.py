"""What the scan and the fine-mapping both start from: the variants, their ancestry, the relatives and the null fit."""

import re
from typing import NamedTuple

import numpy as np

from koxkit.core import Cohort, note
from koxkit.errors import DataError
from koxkit_genetics.ancestry import Ancestry, ancestry_of, beyond
from koxkit_genetics.cox import Cox, Null
from koxkit_genetics.linkage import FEWEST_MARKERS, markers_of
from koxkit_genetics.panel import Panel, panel_of
from koxkit_genetics.relatives import Relatedness, families_of, relatedness_of

_COMPONENT = re.compile(r"(?i)((.*[\W_])?(pc|eigenvector)[\W_]?\d+(_avg)?|.*22009\D.*)")  # the last is UK Biobank's
_FEWEST_EVENTS = 20  # it moves the level
_PLAIN_Z = 6.0  # of a component in the outcome, which is worth a warning
_WORRYING = 0.85  # if its reliability is under this


class Study(NamedTuple):
    """`inflation` multiplies the variance of every score, for the relatives. The null fit ends with `components`."""

    panel: Panel
    null: Null
    inflation: float
    components: int


class Prepared(NamedTuple):
    """A study, with sentences for the methods paragraph and figures for the diagnostics."""

    study: Study
    handling: str
    diagnostics: dict[str, object]


def _refuse_unless_testable(cohort: Cohort) -> None:
    if (events := cohort.outcome.n_events) < _FEWEST_EVENTS:
        raise DataError(
            f"The tails of these tests need {_FEWEST_EVENTS} events, and there are {events}. Add people or follow-up."
        )
    if cohort.gaps is not None and not cohort.medians and cohort.gaps[:, len(cohort.columns) :].any():
        raise DataError(
            "Some adjusted covariates have missing values, which this method does not impute. Leave out those people "
            "with where, or set missing to 'median'."
        )


def _on_ancestry(found: int, kept: int, markers: int, most: int) -> str:
    if not most:
        return "No principal component of the genotypes was sought."
    if markers < FEWEST_MARKERS:
        return "The variants were too few to find ancestry by."
    sought = f"Ancestry was sought in {markers:,} nearly unlinked variants"
    if not found:
        return f"{sought}, and no principal component showed in both halves of them."
    if not kept:
        return f"{sought}, and the covariates or strata held all that was found."
    return f"{sought}. We adjusted for the principal components that it added to any covariates: {kept}."


def _warn_of_rough_ancestry(ancestry: Ancestry, null: Null) -> None:
    own = slice(len(null.columns) - len(ancestry.scores), None)
    z = np.abs(null.fit.coef[own]) / np.sqrt(null.fit.covariance.diagonal()[own])
    if np.any((z > _PLAIN_Z) & (ancestry.reliabilities < _WORRYING)):
        note(
            "Warning: the hazard goes with ancestry, which these variants measure only roughly. What is left of it can "
            "pass for an effect. Adjust for principal components from the whole genome."
        )


def _on_relatives(found: Relatedness) -> str:
    sentences = []
    if found.in_families:
        sentences.append(f"Of the people, {found.in_families:,} were known to have a relative among the others.")
    if found.pairs is None:
        sentences.append("The genotypes could not show relatives.")
    else:
        further = "further " if found.in_families else ""
        sentences.append(f"The genotypes showed about {found.pairs:,} {further}pairs of relatives.")
    if found.inflation > 1:
        sentences.append(
            f"To allow for relatives, the variance of every score was multiplied by {found.inflation:.3f}."
        )
    return " ".join(sentences)


def prepared(cohort: Cohort, most_components: int, rng: np.random.Generator) -> Prepared:
    """Find a cohort's ancestry and relatives, and fit its covariates."""
    _refuse_unless_testable(cohort)
    panel = panel_of(cohort)
    markers = markers_of(panel)
    is_given = any(_COMPONENT.fullmatch(str(term.label)) for term in cohort.terms[len(cohort.columns) :])
    families = families_of(cohort)[panel.rows]
    found = ancestry_of(panel, markers, families, most_components, rng)
    null = Null(Cox(cohort.outcome.take(panel.rows)), cohort.adjust[panel.rows].T)
    ancestry = beyond(found, null.span)
    if len(ancestry.scores):
        null = Null(null.cox, np.vstack([null.columns, ancestry.scores]))
    _warn_of_rough_ancestry(ancestry, null)
    relatives = relatedness_of(panel, markers, families, null.residuals, null.span, rng)

    sentences = [
        _on_ancestry(len(found.scores), len(ancestry.scores), len(markers), most_components),
        _on_relatives(relatives),
    ]
    for sentence in sentences:
        note(sentence)
    if len(markers) < FEWEST_MARKERS and most_components and not is_given:
        note("Warning: so few variants cannot show ancestry. Adjust for principal components from the whole genome.")
    if 0 < most_components == len(found.scores):
        note(
            f"Warning: all {most_components} principal components that were sought show ancestry, so there may be "
            "more, which can pass for effects. Raise the recipe's 'components'."
        )
    if relatives.pairs is None and not relatives.in_families:
        note("Warning: these variants cannot show relatives. If there are any, name their families in cluster_by.")
    diagnostics = {
        "components": len(ancestry.scores),
        "relatives": relatives._asdict(),
        "mapped": bool(cohort.streams),
    }
    return Prepared(Study(panel, null, relatives.inflation, len(ancestry.scores)), " ".join(sentences), diagnostics)
