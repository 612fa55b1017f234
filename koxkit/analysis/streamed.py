"""From a method and a cohort whose features stream to a record, which says what was left undone."""

from dataclasses import replace

from koxkit.analysis.clinical.description import description
from koxkit.analysis.run import account_under_model
from koxkit.analysis.selected_model import SelectedModel
from koxkit.core import Cohort, Method
from koxkit.core.method_kind import model_of
from koxkit.core.results.record import Record
from koxkit.errors import option
from koxkit.methods.recording import record_of
from koxkit.notes import fact, remark, warning
from koxkit.runtime.seeds import stream
from koxkit.runtime.setting import current_setting

_MOST_DESCRIBED = 40  # selected features, which are held together
_OF_A_SPECIALIST = 4  # as such a source tends to have many rows, and many near twins
_NOT_CHECKED = (
    "As the features streamed, there was no test of whether any bears on the outcome, and no check of the model's fit "
    "but that of proportional hazards, in at most the {} strongest."
)
_NO_PREDICTOR = "As the features streamed, no joint model of the selection was fitted, and so none can predict."
_NO_EFFECTS = (
    "no effects were estimated and no predictor was fitted, as the features streamed. To get them for some features, "
    f"name those in {option('include')}. That does not allow for their having been selected."
)


def analyse_streamed(method: Method, cohort: Cohort, seed: int, classifier_test: bool, effects: bool) -> Record:
    """Like `analyse`, without the steps that need every feature at once."""
    announce = current_setting().announce
    with announce("Selecting features"):
        record = record_of(account_under_model(method, cohort, stream(seed), classifier_test), cohort, seed)
    most = _OF_A_SPECIALIST if cohort.streams else _MOST_DESCRIBED
    with announce("Describing the cohort"):
        described = description(cohort, SelectedModel(cohort, record, model_of(method), most=most))
    remarks = [*record.details.remarks, fact("method", _NOT_CHECKED.format(most))]
    if effects:
        remarks.append(remark("method", _NO_PREDICTOR) if cohort.streams else warning("method", _NO_EFFECTS))
    details = replace(record.details, cohort=described, remarks=remarks)
    return replace(record, details=details, diagnostics=record.diagnostics | {"streamed": True})
