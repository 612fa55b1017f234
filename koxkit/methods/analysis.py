"""From a method and a cohort to a record."""

from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.core import Cohort, Method
from koxkit.methods.generic import account_of, plain_form
from koxkit.methods.knockoffs.account import knockoff_account
from koxkit.methods.knockoffs.method import is_pipeline
from koxkit.methods.recording import Account, record_of
from koxkit.methods.signal import signal_test
from koxkit.results.record import Record
from koxkit.runtime.seeds import stream

_SIGNAL_STREAM = 2**20  # beyond any generator that a method spawns


def _account(method: Method, cohort: Cohort, rng: np.random.Generator, classifier_test: bool) -> Account:
    if is_pipeline(method):
        return knockoff_account(method, cohort, rng, classifier_test)
    if classifier_test:
        skipped = "The classifier test was not run, as this method draws no knockoffs."
        cohort = replace(cohort, notes=[*cohort.notes, skipped])
    return account_of(method, cohort, rng)


def analyse(method: Method, cohort: Cohort, seed: int, classifier_test: bool = False) -> Record:
    account = _account(method, cohort, stream(seed), classifier_test)
    signal = signal_test(cohort, stream(seed, _SIGNAL_STREAM))
    return record_of(replace(account, diagnostics=account.diagnostics | {"signal": signal}), cohort, seed)


def recipe_on(method: Method, cohort: Cohort) -> dict[str, Any]:
    """The plain form of a method, with whatever adapts to this cohort settled."""
    return method.plan(cohort).plain if is_pipeline(method) else plain_form(method)
