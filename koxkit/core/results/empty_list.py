"""Why a run selected nothing."""

from koxkit.core.results.recorded import (
    Recorded,
    has_groups,
    has_knockoffs,
    has_modules,
    single_features,
)
from koxkit.core.results.signal_wording import (
    SHORT_LIST_ADVICE,
    after_knockoffs,
    after_nothing,
    close_copies,
    of_unsought_shape,
    shows_signal,
    signal_despite_nothing,
    what_events_allow,
    what_was_sought,
)

FIRST_IN_SENTENCES = 4  # the format whose guarantee is several sentences, and whose empty list weighs the method


def _reason(record: Recorded) -> str:
    """Give the method's own reason for an empty list, without its advice, and then what it sought."""
    reason = record.details.verdict.why_empty.removesuffix(SHORT_LIST_ADVICE).strip()
    return f"{reason} {what_was_sought(record.details.sought)}".strip()


def _why_knockoffs_found_nothing(record: Recorded) -> str:
    """Explain an empty list. The events are weighed only if there is no sign of signal, and some list could pass."""
    verdict = record.details.verdict
    test = record.diagnostics["signal"]
    features = len(record.features)
    could_pass = verdict.error_rate != "fdr" or features * record.recipe["copies"] * verdict.level >= 1
    sentences = [
        _reason(record),
        close_copies(record.diagnostics["copy_correlation"]),
        signal_despite_nothing(test),
    ]
    if could_pass and not shows_signal(test):
        sentences.append(what_events_allow(record.n_events, features))
    sentences.append(after_knockoffs(test, features, has_modules(record)))
    return " ".join(filter(None, sentences))


def why_empty(record: Recorded) -> str:
    """Give the method's reason for selecting nothing, and what the test of any signal adds to it."""
    reason = record.details.verdict.why_empty
    if not reason or "signal" not in record.diagnostics:
        return reason
    if advice := of_unsought_shape(record.diagnostics["signal"], record.details.sought, has_modules(record)):
        return f"{_reason(record)} {advice}"
    if has_knockoffs(record) and record.details.first_format >= FIRST_IN_SENTENCES:
        return _why_knockoffs_found_nothing(record)
    bayesian = record.details.verdict.error_rate == "bayesian-fdr"
    features = single_features(record)
    is_guided = record.recipe.get("name") == "guided" and record.details.first_format >= FIRST_IN_SENTENCES
    tested = "modules" if has_modules(record) else "features"
    if has_groups(record):
        tested = "groups"
    advice = after_nothing(record.diagnostics["signal"], features, tested, bayesian, is_guided)
    sensitivity = what_events_allow(record.n_events, features, record.diagnostics["signal"].get("treated"))
    return " ".join(filter(None, [reason, what_was_sought(record.details.sought), sensitivity, advice]))
