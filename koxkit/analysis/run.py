"""From a method and a cohort to a record."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from koxkit.analysis.clinical.description import description
from koxkit.analysis.estimation import with_estimates
from koxkit.analysis.selected_model import SelectedModel
from koxkit.analysis.unclaimed import unclaimed_signal
from koxkit.core import Cohort, Method, Model
from koxkit.core.guards import blamed
from koxkit.core.method_kind import model_of
from koxkit.core.results.record import Record
from koxkit.core.results.tree import stand_in_marks
from koxkit.covariates.misfit import beside_remarks, misfit_warnings
from koxkit.covariates.overlaps import never_together
from koxkit.inference.bayes.precompiling import compiling_sampler
from koxkit.inference.kinds import kind_of
from koxkit.inference.kinds.ordinary import StudyKind
from koxkit.methods import All, Guided, Marginal, Ridge
from koxkit.methods.generic import account_of, plain_form
from koxkit.methods.knockoffs.account import knockoff_account
from koxkit.methods.knockoffs.knockoffs import is_pipeline
from koxkit.methods.modules.modules import Modules, hands_on
from koxkit.methods.needs import beyond_knockoffs, refuse_unless_supported
from koxkit.methods.recording import Account, about_summaries, record_of
from koxkit.notes import Note, as_note, remark
from koxkit.runtime.seeds import stream
from koxkit.runtime.setting import current_setting, meanwhile

SIGNAL_STREAM = 2**20  # beyond any generator that a method spawns
_SMALL = 20_000_000  # cells, up to which the checks take little memory beside the selection, and soon end
_SMALL_IF_GUIDED = 200_000_000  # as that takes little memory itself, and has steps that leave a core idle


def _account_of_summaries(method: Modules, cohort: Cohort, rng: np.random.Generator) -> Account:
    tested, _, summaries = method.summarise(cohort)
    account = account_of(method.for_summaries(), tested, rng)
    if summaries:
        account = about_summaries(account, summaries)
    return replace(account, recipe=plain_form(method), components=[method, *account.components])


def _account(method: Method, cohort: Cohort, rng: np.random.Generator, classifier_test: bool) -> Account:
    if is_pipeline(method):
        refuse_unless_supported(method, beyond_knockoffs(cohort))
        return knockoff_account(method, cohort, rng, classifier_test)
    if classifier_test:
        skipped = remark("method", "The classifier test was not run, as this method draws no knockoffs.")
        cohort = replace(cohort, notes=[*cohort.notes, skipped])
    if hands_on(method):
        return _account_of_summaries(method, cohort, rng)
    return account_of(method, cohort, rng)


def account_under_model(method: Method, cohort: Cohort, rng: np.random.Generator, classifier_test: bool) -> Account:
    """Run a method, and add to its account what its model assumes, warns of and is called."""
    account = _account(method, cohort, rng, classifier_test)
    model = model_of(method)
    details = account.details
    selected = stand_in_marks(np.array(details.verdict.selected, dtype=bool), details.tree)
    with blamed(model):
        clauses = model.assumptions(account.tested.outcome)
        warnings = model.warnings(account.tested, selected)
        words = kind_of(account.tested).model_words(model)
    if details.question != "conditional" or account.group_names:  # a posterior would share a group's effect out
        words = replace(words, refitted=True)
    details = replace(details, model=words, remarks=[*details.remarks, *map(as_note, warnings)])
    return replace(account, details=details, conditions=account.conditions.with_approximations(*clauses))


def selection_on(method: Method, cohort: Cohort, rng: np.random.Generator) -> SelectedModel:
    """Run a method for no more than a predictor needs."""
    account = _account(method, cohort, rng, classifier_test=False)
    return SelectedModel(account.tested, record_of(account, cohort, 0), model_of(method), account.coefficients)


def _checks(
    kind: StudyKind, model: Model, seeks_groups: bool, rng: np.random.Generator
) -> tuple[dict[str, Any], list[Note]]:
    """Test for any signal and warn of misfit, neither of which needs the selection."""
    return kind.signal_test(model, rng), misfit_warnings(kind.cohort, seeks_groups)


def selection_warnings(method: Method, chosen: SelectedModel, kind: StudyKind) -> list[Note]:
    """Warn of selected features that were never seen together, and of a strong signal that none of them claims."""
    warnings: list[Note] = []
    if chosen.record.details.question == "conditional":
        warnings += never_together(chosen.tested, chosen.selected)
    if isinstance(method, Guided):
        warnings += unclaimed_signal(chosen, kind)
    return warnings


def analyse(method: Method, cohort: Cohort, seed: int, classifier_test: bool = False, effects: bool = False) -> Record:
    """Run a method on a cohort, and record it with the checks, the description and any effects and predictor."""
    model = model_of(method)
    announce = current_setting().announce
    kind = kind_of(cohort)
    seeks_groups = not isinstance(method, Guided)  # which makes the same search itself
    selects = not isinstance(method, All | Ridge)
    may_sample = kind.has_posterior and selects and not isinstance(method, Marginal)
    is_small = cohort.covariates.values.size <= (_SMALL_IF_GUIDED if isinstance(method, Guided) else _SMALL)
    with (
        compiling_sampler(effects and may_sample) as wait_for_sampler,
        meanwhile(partial(_checks, kind, model, seeks_groups, stream(seed, SIGNAL_STREAM)), is_small) as checks,
    ):
        with announce("Selecting features"):
            account = account_under_model(method, cohort, stream(seed), classifier_test)
        with announce("Testing for any signal"):
            signal, misfit = checks()
        record = record_of(replace(account, diagnostics=account.diagnostics | {"signal": signal}), cohort, seed)

        chosen = SelectedModel(account.tested, record, model, account.coefficients)
        with announce("Describing the cohort"):
            described = description(cohort, chosen)
            if account.tested.covariates is not cohort.covariates:
                misfit = misfit_warnings(account.tested, seeks_groups)
        misfit = beside_remarks(misfit, record.details.remarks) if selects else []
        misfit += selection_warnings(method, chosen, kind)
        details = replace(record.details, cohort=described, remarks=[*record.details.remarks, *misfit])
        if record.selected and not details.model.refitted:
            with announce("Compiling the sampler of the effects"):
                wait_for_sampler()
    if effects:
        details = with_estimates(details, cohort, chosen, account, seed)
    return replace(record, details=details)


def recipe_on(method: Method, cohort: Cohort) -> dict[str, Any]:
    """Give the plain form of a method, with whatever adapts to this cohort settled."""
    if is_pipeline(method):
        return method.plan(cohort).plain
    return plain_form(method)
