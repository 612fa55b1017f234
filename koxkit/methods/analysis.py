"""From a method and a cohort to a record."""

from dataclasses import replace
from typing import Any

from koxkit.core import Cohort, Method
from koxkit.methods.generic import account_of, plain_form
from koxkit.methods.knockoffs.account import knockoff_account
from koxkit.methods.knockoffs.method import is_pipeline
from koxkit.methods.recording import record_of
from koxkit.results.record import Record
from koxkit.runtime.seeds import stream


def analyse(method: Method, cohort: Cohort, seed: int, classifier_test: bool = False) -> Record:
    rng = stream(seed)
    if is_pipeline(method):
        return record_of(knockoff_account(method, cohort, rng, classifier_test), cohort, seed)
    if classifier_test:
        skipped = "The classifier test was not run, as this method draws no knockoffs."
        cohort = replace(cohort, notes=[*cohort.notes, skipped])
    return record_of(account_of(method, cohort, rng), cohort, seed)


def recipe_on(method: Method, cohort: Cohort) -> dict[str, Any]:
    """The plain form of a method, with whatever adapts to this cohort settled."""
    return method.plan(cohort).plain if is_pipeline(method) else plain_form(method)
