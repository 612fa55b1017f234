"""A conditional test as a recipe of three parts, of which `guided` and `dcrt` are the named ones."""

from abc import abstractmethod
from copy import deepcopy
from typing import NamedTuple

import numpy as np
from pydantic import Field

from koxkit.core import AnyModelMethod, Cohort, Conditional, Correction, Evidence, Findings, Guide, note
from koxkit.core.component import label_of
from koxkit.core.findings import RewordedFindings
from koxkit.core.guards import blamed, verified
from koxkit.core.interfaces import DEPENDENT_ROWS
from koxkit.core.model_kind import Cox
from koxkit.core.results.shapes import SHAPES, shapes_in_words
from koxkit.covariates.completion import TO_AVERAGE, CompletedTables, completed_tables
from koxkit.covariates.groundwork import share_of
from koxkit.data.arrays import Bools, Floats
from koxkit.data.cohort import needs_imputing
from koxkit.errors import ComponentError, listing, option
from koxkit.inference.kinds import kind_of
from koxkit.inference.kinds.ordinary import StudyKind, Wording
from koxkit.methods.conditional.corrections import LARGEST_P
from koxkit.methods.conditional.evidence import Plan, spares_retests, tested
from koxkit.methods.conditional.found import Found, with_second_pass
from koxkit.methods.conditional.nodes import Nodes
from koxkit.methods.conditional.resampling import usual_resamples
from koxkit.methods.conditional.table import CompactConditional, Scope
from koxkit.methods.knockoffs.assumptions import conditioned_on, design_assumptions
from koxkit.methods.missing_wording import imputed, imputed_for_all
from koxkit.methods.needs import needs_of, refuse_unless_supported
from koxkit.methods.regression import evidence_from
from koxkit.notes import remark, warning
from koxkit.runtime.limits import MOST_RESAMPLES
from koxkit.runtime.seeds import seeds_for_parts

_STRICT = 0.01  # the least level that a user is likely to ask for
_MOST_TABLES = 0.5  # a share of the imputations
_RANDOMISATION_TESTS = "distilled conditional randomisation tests"
_BY_FORMULA = "each score has its estimated tail (an approximation)"
_IN_SPITE = "this law holds, though the data speak plainly against it (an approximation)"
_OR_ELSE = ", or else fitted curves and products describe it or the outcome well"
_CLEARED = (
    "Each feature and the outcome were first cleared of the curves and products of other features that either was seen "
    "to follow."
)
_CLEARING_SOURCES = (
    "Belloni, Chernozhukov and Hansen (2014), Review of Economic Studies 81, 608-650",
    "Shah and Peters (2020), Annals of Statistics, doi:10.1214/19-aos1857",
)
_RESAMPLING_SOURCE = "Besag and Clifford (1991), Biometrika 78, 301-304"


class Parts(NamedTuple):
    """The three parts of a conditional test."""

    conditional: Conditional
    guide: Guide
    correction: Correction


class Run(NamedTuple):
    """The tests of one study, before their correction. `handling` is for the methods paragraph."""

    kind: StudyKind
    plan: Plan
    found: Found
    handling: str

    @property
    def evidence(self) -> Evidence:
        return Evidence(self.found.p_values, self.found.weights, self.found.others)


def checked_levels(correction: Correction, evidence: Evidence) -> Floats:
    """Ask a correction for the features' smallest levels, and name it in any fault."""
    with blamed(correction):
        answer = correction.smallest_levels(deepcopy(evidence))
    levels = verified(correction, answer, evidence.p_values.shape, "one smallest level a feature")
    if levels.min() < 0 or np.asarray(answer).dtype == bool:
        raise ComponentError(f"The {label_of(correction)} must return levels of 0 or more, and not a selection.")
    return levels.clip(max=1.0)


def _note_few_resamples(nodes: Nodes, found: Found, smallest: Floats, level: float, resamples: int) -> None:
    """Name the features that only a want of draws keeps out: at this level, or at a strict one after refiltering."""
    at_floor = np.isclose(found.p_values, 1 / (resamples + 1), atol=0) & (found.resampled > 0)
    held_back = np.flatnonzero(at_floor & (smallest > min(level, _STRICT)))
    if len(held_back):
        names = [nodes.names[k] for k in held_back]
        least = smallest[held_back].max()
        statement = (
            f"{listing(names, 10)} beat all {resamples:,} draws, which are too few for a selection at levels under "
            f"{least:.2g}. Raise the recipe's 'resamples'."
        )
        note((warning if least > level else remark)("power", statement, columns=names))


def _warn_of_straying(nodes: Nodes, found: Found, conditional: Conditional) -> None:
    if names := [nodes.names[k] for k in np.flatnonzero(found.strays)]:
        statement = (
            f"the values of {listing(names, 10)} are far from the law that the {label_of(conditional)} gives them, so "
            "the p-values cannot be trusted. Check that law's parameters, and that it has the units and the order of "
            "the columns that it is given."
        )
        note(warning("covariate-model", statement, columns=names))


def _warn_of_determined(nodes: Nodes, found: Found, selected: Bools) -> None:
    is_lost = (found.determined > _MOST_TABLES) & (found.weights > 0) & ~selected
    if names := [nodes.names[k] for k in np.flatnonzero(is_lost)]:
        statement = (
            f"curves or products of the other features leave little of {listing(names, 10)} to test, and can "
            "hide those others' effects in turn. Leave out columns that were worked out from others, such as squares "
            f"and products, or test each with its sources, through {option('groups')}."
        )
        note(warning("redundancy", statement, columns=names))


def _shapes(found: Found, is_shown: Bools) -> list[str]:
    """Name the shape that gave each feature's p-value in most tables."""
    is_shown = is_shown & found.shapes.any(axis=1)
    return [SHAPES[k] if shown else "" for k, shown in zip(found.shapes.argmax(axis=1), is_shown, strict=True)]


def _on_imputations(tables: CompletedTables) -> str:
    share = share_of(tables.cohort)
    how = imputed(len(tables))
    if share and share.tables(tables.cohort):
        how = imputed_for_all(len(tables))
    pooling = ", and the normal scores of its p-values were averaged" if len(tables) > 1 else ""
    return f"{how}. Each feature was tested on the patients in whom it was observed{pooling}."


def _handling(words: Wording, found: Found, tables: CompletedTables, plan: Plan) -> str:
    """Write the sentences of the methods paragraph that say how the tests were run."""
    sentences = [found.description, *words.handling]
    if plan.scope.clears and not found.resampled.all():
        sentences.append(_CLEARED)
    if len(found.sought) > 1 and found.shapes.any():
        sentences.append(f"Each feature's level was shared among {shapes_in_words(found.sought)} (Šidák's rule).")
    if found.resampled.any():
        sentences.append(f"Each feature was redrawn up to {plan.resamples:,} times, with a sequential stopping rule.")
    if given := conditioned_on(tables.cohort):
        sentences.append(f"The tests were conditioned on {given}.")
    if needs_imputing(tables.cohort) and (tables.imputations or share_of(tables.cohort)):
        sentences.append(_on_imputations(tables))
    if spares_retests(tables):
        sentences.append("Features that the first imputation left in no doubt were not tested on the others.")
    return " ".join(filter(None, sentences))


class ConditionalTest(AnyModelMethod):
    """Tests each feature given the others, by a conditional, a guide and a correction."""

    error_rate = "fdr"
    citation = "Liu, Katsevich, Janson and Ramdas (2022), Biometrika, doi:10.1093/biomet/asab039"
    conditional: Conditional | None = None
    """The law of each feature given the others, in place of the recipe's own."""
    guide: Guide | None = None
    """The model of the outcome, in place of the recipe's own."""
    correction: Correction | None = None
    """The rule that turns p-values into a list, in place of the recipe's own."""
    resamples: int | None = Field(default=None, gt=0, le=MOST_RESAMPLES)
    """The most draws for one feature's test, if the conditional draws. By default 100 for each feature in the table,
    and at least 10,000."""

    @abstractmethod
    def usual_parts(self) -> Parts:
        """Give the parts that the recipe has unless the user names others."""

    def scope(self) -> Scope:
        """Say what the tests look for. By default it is the trend, given the conditional's regressors alone."""
        return Scope()

    @property
    def parts(self) -> Parts:
        """The recipe's own parts, or those that the user named in their place."""
        usual = self.usual_parts()
        return Parts(
            self.conditional or usual.conditional, self.guide or usual.guide, self.correction or usual.correction
        )

    def in_words(self, tests: str) -> str:
        """Describe the recipe, given the name of its tests."""
        conditional, guide, correction = self.parts
        if self.conditional is not None:
            tests += f" under {conditional.describe()}"
        fitted = f" of {self.survival_model.describe()}" if "models" in guide.supports else ""
        return (
            f"{tests}, each guided by {guide.describe()}{fitted} that did not see the feature tested, with "
            f"{correction.describe()}"
        )

    def describe(self) -> str:
        return self.in_words(_RANDOMISATION_TESTS)

    def assumption(self) -> str:
        conditional = self.parts.conditional
        if isinstance(conditional, CompactConditional):  # any other may draw, and then rests on its law alone
            return self._doubly_robust(conditional.assumption())
        return conditional.assumption()

    def _doubly_robust(self, premise: str) -> str:
        return premise + _OR_ELSE if self.scope().clears else premise

    def _refuse_unless_parts_serve(self, cohort: Cohort, nodes: Nodes) -> None:
        conditional, guide, _ = self.parts
        needs = needs_of(cohort)
        if nodes.groups:
            needs["groups"] = "testing groups of features"
        of_conditional = {
            need: cause for need, cause in needs.items() if need in {"groups", "treatment", *DEPENDENT_ROWS}
        }
        if given := conditioned_on(cohort):
            of_conditional["adjust"] = f"conditioning on {given}"
        if self.survival_model != Cox():
            needs["models"] = self.survival_model.describe()
        for part, its_needs in ((conditional, of_conditional), (guide, needs)):
            remedy = f"Choose another {part.kind}: that of 'guided' serves every design."
            refuse_unless_supported(part, its_needs, remedy)

    def _tables(self, cohort: Cohort, rng: np.random.Generator) -> CompletedTables:
        """Complete the table, unless the recipe leaves that to the run, which imputes once."""
        if "gaps" not in self.supports:
            return CompletedTables(cohort, [])
        share = share_of(cohort)
        return (share and share.tables(cohort)) or completed_tables(cohort, TO_AVERAGE, rng)

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        run = self.run(cohort, Nodes(cohort), rng)
        smallest = checked_levels(self.parts.correction, run.evidence)
        return self.findings(run, smallest, smallest <= level, level)

    def run(self, cohort: Cohort, nodes: Nodes, rng: np.random.Generator) -> Run:
        """Test some nodes of a cohort, and warn of the features that no test could reach."""
        self._refuse_unless_parts_serve(cohort, nodes)
        conditional, guide, _ = self.parts
        kind = kind_of(cohort)
        (seed,) = seeds_for_parts(deepcopy(rng), 1)  # from a copy, so that no choice of parts moves the imputations
        resamples = self.resamples or usual_resamples(len(nodes))
        plan = Plan(conditional, guide, self.survival_model, resamples, seed, self.scope(), nodes)

        tables = self._tables(cohort, rng)
        found = tested(plan, kind, tables)
        if again := kind.second_pass(np.flatnonzero(found.weights[: len(cohort.features)] == 0)):
            second = tested(plan, again.kind, self._tables(again.kind.cohort, rng))
            found = with_second_pass(found, second, nodes, again.features, again.sentence)
        for untested in kind.why_untested(nodes.features_outside(found.weights > 0)):
            note(untested)
        return Run(kind, plan, found, _handling(kind.wording(), found, tables, plan))

    def findings(self, run: Run, smallest: Floats, selected: Bools, level: float) -> Findings:
        """Word what a run found, given its nodes' smallest levels and the selection."""
        kind, plan, found, handling = run
        cohort = kind.cohort
        _note_few_resamples(plan.nodes, found, smallest, level, plan.resamples)
        _warn_of_straying(plan.nodes, found, plan.conditional)
        _warn_of_determined(plan.nodes, found, selected)
        has_direction = selected | (found.p_values <= LARGEST_P)
        words = kind.wording()
        findings = Findings(
            selected=selected,
            evidence=evidence_from(found.p_values),
            effects=found.trends[: len(cohort.columns)] * has_direction[cohort.covariates.groups],
            smallest_levels=smallest,
            shapes=_shapes(found, has_direction),
            sought=found.sought if found.shapes.any() else (),  # a guide's own statistic may seek anything
            handling=handling,
            diagnostics={"weights": found.weights.tolist(), "others": found.others.tolist()},
            assumptions=[*self._assumed_of_tests(kind.by_unit, found), *design_assumptions(cohort), *words.assumptions],
            citations=[*self._citations(found), *words.sources],
        )
        if not words.tests:
            return findings
        premise = self._doubly_robust(words.premise) if self.conditional is None else self.assumption()
        return RewordedFindings(**vars(findings), description=self.in_words(words.tests), premise=premise)

    def _assumed_of_tests(self, by_unit: bool, found: Found) -> list[str]:
        """List what the guarantee asks of the parts and of the tails, beside the conditional's law."""
        of_correction = self.parts.correction.assumption()
        clauses = [_IN_SPITE] if found.strays.any() else []
        if self.guide is not None:
            clauses.append(f"the {label_of(self.guide)} does not look at the feature under test")
        if of_correction:
            clauses.append(of_correction)
        if not (by_unit or found.resampled.all()):
            clauses.append(_BY_FORMULA)
        return clauses

    def _citations(self, found: Found) -> list[str]:
        """Cite the recipe's own parts, and any resampling. The run cites any parts that the user named."""
        named = (self.conditional, self.guide, self.correction)
        sources = [part.citation for part in self.parts if part.citation and part not in named]
        if found.resampled.any():
            sources.append(_RESAMPLING_SOURCE)
        if self.scope().clears and not found.resampled.all():
            sources.extend(_CLEARING_SOURCES)
        return sources
