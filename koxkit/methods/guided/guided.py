"""The method `guided`."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from koxkit.bayes.cohorts import imputations_for
from koxkit.core import AnyModelMethod, Cohort, Findings, Model, note
from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.errors import listing
from koxkit.methods.design_wording import design_handling, design_sources, further_assumptions
from koxkit.methods.guided.evidence import MOST_AIMED, Evidence, evidence_of, is_aimed, pooled
from koxkit.methods.guided.multiplicity import LARGEST_P, by_reshaped_bh, by_weighted_bh
from koxkit.methods.knockoffs.assumptions import conditioned_on, design_assumptions
from koxkit.methods.missing_wording import imputed
from koxkit.methods.modifiers.allocation import noted_allocation
from koxkit.methods.modifiers.working_cohort import WorkingModel, by_unit, working_cohort
from koxkit.methods.regression import evidence_from
from koxkit.modelling.imputation import filled, imputations
from koxkit.models import Cox
from koxkit.notes import warning
from koxkit.runtime.setting import current_setting, mapping_in

_SOURCES = {
    "weak": "Ramdas, Barber, Wainwright and Jordan (2019), Annals of Statistics 47, 2790-2821",
    "any": "Blanchard and Roquain (2008), Electronic Journal of Statistics 2, 963-992",
}
_CORRECTIONS = {
    "weak": "a weighted and adaptive form of Benjamini and Hochberg's correction",
    "any": "Blanchard and Roquain's correction for any dependence",
}
_DEPENDENCE = {
    "weak": "and the tests depend only weakly on each other, which makes the bound approximate",
    "any": "with tails as estimated (given that model, the bound is proved for any dependence between the tests)",
}


def _evidence(cohort: Cohort, model: Model, rng: np.random.Generator) -> Evidence:
    setting = current_setting()
    count = imputations_for(cohort)
    drawn = imputations(cohort, count, rng) if count else []
    tables: Iterable[Cohort] = [cohort]
    if drawn:
        tables = (filled(cohort, values) for values in drawn)
    if cohort.treatment is not None:
        chances = noted_allocation(cohort)
        tables = (by_unit(working_cohort(table, chances)) for table in tables)
        model = WorkingModel()
    work = max(count, 1) * len(cohort.features)
    with setting.watch("Testing features", work) as advance, mapping_in(setting.threads) as each:
        return pooled([evidence_of(table, model, each, advance) for table in tables])


def _handling(cohort: Cohort, evidence: Evidence) -> str:
    sentences = [evidence.description, design_handling(cohort)]
    if not is_aimed(cohort.outcome):
        sentences.append(
            f"With over {MOST_AIMED:,} intervals, all features and both signs had equal chances in the guide."
        )
    if given := conditioned_on(cohort):
        sentences.append(f"The tests were conditioned on {given}.")
    if count := imputations_for(cohort):
        sentences.append(
            f"{imputed(count)}. Each feature was tested on the patients in whom it was observed, and the normal scores "
            "of its p-values were averaged."
        )
    return " ".join(filter(None, sentences))


class Guided(AnyModelMethod):
    """A conditional randomisation test of each feature, aimed by what the other features say. It gives p-values.

    Like knockoffs it relies on a model of the covariates, and on none of the outcome. It finds more, and can report
    a short list at a strict level.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> result = koxkit.select(X, y, recipe=Guided(dependence="any"), fdr=0.05)
    >>> "age" in result.selected
    True
    """

    name = "guided"
    error_rate = "fdr"
    supports = EVERY_DESIGN | DEPENDENT_ROWS | {"gaps", "treatment"}
    citation = "Liu, Katsevich, Janson and Ramdas (2022), Biometrika, doi:10.1093/biomet/asab039"
    dependence: Literal["weak", "any"] = "weak"
    """Between the features' tests. With "any" the bound is proved, given the model of the covariates, at some cost in
    power."""

    def describe(self) -> str:
        guide = "Cox model" if self.survival_model == Cox() else "model"
        return (
            f"distilled conditional randomisation tests, each guided by a sparse Bayesian {guide} that did not see "
            f"the feature tested, with {_CORRECTIONS[self.dependence]}"
        )

    def assumption(self) -> str:
        return (
            "each feature (on normal scores, where skewed) is its regression on the others plus independent noise, "
            f"{_DEPENDENCE[self.dependence]}"
        )

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        evidence = _evidence(cohort, self.survival_model, rng)
        tested = evidence.weights > 0
        if not tested.all():
            untested = [cohort.features[k] for k in np.flatnonzero(~tested)]
            note(
                warning(
                    "redundancy",
                    f"{listing(untested, 10)} could not be tested: the other columns determine them, or too few "
                    "patients have them. Group columns that repeat each other, or leave one of them out.",
                    columns=untested,
                )
            )
        if self.dependence == "any":
            smallest = by_reshaped_bh(evidence.p_values, int(tested.sum()), evidence.others)
        else:
            smallest = by_weighted_bh(evidence.p_values, evidence.weights)
        shown = evidence.p_values <= LARGEST_P
        return Findings(
            selected=smallest <= level,
            evidence=evidence_from(evidence.p_values),
            effects=evidence.trends * shown[cohort.covariates.groups],
            smallest_levels=smallest,
            handling=_handling(cohort, evidence),
            assumptions=[*design_assumptions(cohort), *further_assumptions(cohort)],
            citations=[_SOURCES[self.dependence], *design_sources(cohort)],
        )
