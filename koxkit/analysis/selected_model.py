"""What a method chose, and the one set of terms that the effects, the checks and the predictor then share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from koxkit.core import Cohort, Model
from koxkit.core.results.details import stand_ins
from koxkit.core.results.evidence import ranking
from koxkit.core.results.record import Record
from koxkit.core.results.recorded import has_fixed_terms
from koxkit.covariates.completion import TO_POOL, HowMany
from koxkit.data.arrays import Floats, Ints
from koxkit.data.observed import adjusted_labels
from koxkit.errors import listing
from koxkit.inference.refit import Refit, labels_of
from koxkit.inference.regression.choice import chosen_terms, fixed_terms
from koxkit.inference.regression.fitter import Fitter
from koxkit.inference.regression.terms import ModelTerms
from koxkit.notes import Note, warning

_STAND_INS = 4  # features that are described in place of an empty selection


@dataclass(frozen=True, eq=False)
class SelectedModel:
    """A selection on the cohort that was tested. Its terms are chosen when they are first asked for.

    Parameters
    ----------
    coefficients
        The method's own, to predict by: of the cohort's columns and then the adjusted covariates.
    most
        How many of the selected features to model, if not all.
    """

    tested: Cohort
    record: Record
    model: Model
    coefficients: Floats | None = None
    most: int | None = None

    @cached_property
    def ranked(self) -> Ints:
        """The numbers of all the features, the strongest first. A group's likeliest member takes its place."""
        order = ranking(self.record)
        if tree := self.record.details.tree:
            return np.array(list(dict.fromkeys(tree.likeliest[node] for node in order)))
        return order

    @property
    def selected(self) -> Ints:
        return self.ranked[: sum(self.record.details.verdict.selected)][: self.most]

    @property
    def features(self) -> Ints:
        """Those whose effects are estimated. A signature's have only their own weights."""
        return self.selected[:0] if self.record.details.question == "signature" else self.selected

    @property
    def leading(self) -> Ints:
        """Those that are described and checked."""
        return self.features if len(self.features) else self.ranked[:_STAND_INS]

    @cached_property
    def fitter(self) -> Fitter:
        return Fitter(self.tested.outcome, self.model)

    @cached_property
    def modules(self) -> dict[Any, int]:
        """The numbers of the features that are summaries, by their names. They stay straight, to pass to members."""
        return {self.record.features[k]: k for k, loadings in enumerate(self.record.details.loadings) if loadings}

    @property
    def is_fixed(self) -> bool:
        return has_fixed_terms(self.record)

    def _chosen_for(self, features: Ints) -> ModelTerms:
        labels = labels_of(self.tested, features)
        shapes = self.record.details.shapes
        nodes = stand_ins(self.record.details)
        claims = {label: shapes[nodes.get(feature, feature)] for label, feature in labels.items()} if shapes else {}
        return chosen_terms(self.tested, labels, self.fitter, claims=claims, as_given=self.modules)

    @cached_property
    def checked_terms(self) -> ModelTerms:
        """The terms of the leading features, as the data choose them."""
        return self._chosen_for(self.leading)

    @cached_property
    def terms(self) -> ModelTerms:
        """The terms of the model."""
        if self.is_fixed:
            labels = [*adjusted_labels(self.tested), *labels_of(self.tested, self.features)]
            return fixed_terms(self.tested, labels, set(labels))
        return self.checked_terms if len(self.features) else self._chosen_for(self.features)

    def refit(self, rng: np.random.Generator, how_many: HowMany = TO_POOL) -> Refit:
        return Refit(self.tested, self.features, self.terms, self.fitter, rng, how_many, self.is_fixed)

    def departures(self) -> Iterator[Note]:
        """Warn of the plain curves and changes with time that a fixed model lacks."""
        if not self.is_fixed:
            return
        forms = self.checked_terms.forms
        found = {
            "a curve in": [form.input.label for form in forms if form.input.knots],
            "a change with time in": [form.input.label for form in forms if form.changing],
        }
        if clauses := [f"{words} {listing(labels)}" for words, labels in found.items() if labels]:
            statement = (
                f"the data show {' and '.join(clauses)}, which the fixed model lacks. Each ratio is then an average, "
                "and the others may make up for it. With shapes = 'all' in the recipe, the data choose the terms."
            )
            yield warning("survival-model", statement, [label for labels in found.values() for label in labels])
