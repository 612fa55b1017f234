"""What is done for one outcome of many. It may run on another thread, or on another machine."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from koxkit.analysis.choosing import MethodLike, handed_over
from koxkit.analysis.clinical.description import description
from koxkit.analysis.estimation import with_estimates
from koxkit.analysis.run import SIGNAL_STREAM, account_under_model, analyse, selection_warnings
from koxkit.analysis.selected_model import SelectedModel
from koxkit.core import Cohort, Method
from koxkit.core.method_kind import model_of
from koxkit.core.results.record import Record
from koxkit.covariates.groundwork import Groundwork
from koxkit.covariates.misfit import beside_remarks, misfit_warnings
from koxkit.data.endpoints import Endpoints
from koxkit.errors import DataError, KoxkitError, counted
from koxkit.inference.kinds import kind_of
from koxkit.methods import Guided
from koxkit.methods.conditional.recipe import ConditionalTest
from koxkit.methods.recording import record_of
from koxkit.runtime.seeds import stream
from koxkit.runtime.setting import Setting, running_in

FEWEST_EVENTS = 5


class Failure(NamedTuple):
    """Why an outcome has no result."""

    message: str


@dataclass(frozen=True, eq=False)
class Work:
    """All that the outcomes share. `method` was chosen as `choice`."""

    endpoints: Endpoints
    groundwork: Groundwork | None
    choice: MethodLike
    method: Method
    seed: int
    effects: bool

    def _cohort(self, name: str) -> Cohort:
        cohort, rows = self.endpoints.cohort(name)
        if cohort.outcome.n_events < FEWEST_EVENTS:
            events = counted(cohort.outcome.n_events, "event")
            raise DataError(f"It has {events}, and at least {FEWEST_EVENTS} are needed.")
        if rows is None or self.groundwork is None:
            return cohort
        if not self.groundwork.serves(rows):
            return self.endpoints.own_cohort(name)
        return self.groundwork.for_rows(cohort, rows)

    def tested(self, name: str) -> Record:
        """Run the method. A conditional test's record is then to be `finished`, once its selection is settled."""
        method, cohort = handed_over(self.choice, self.method, self._cohort(name))
        if not isinstance(self.method, ConditionalTest):
            return analyse(method, cohort, self.seed, effects=self.effects)
        return record_of(account_under_model(method, cohort, stream(self.seed), False), cohort, self.seed)

    def finished(self, name: str, record: Record) -> Record:
        """Add the checks, the description and any effects.

        Only an empty list needs the test of any signal, and only effects the check of proportional hazards.
        """
        cohort = self._cohort(name)
        kind = kind_of(cohort)
        model = model_of(self.method)
        if not record.selected or cohort.treatment is not None:
            signal = kind.signal_test(model, stream(self.seed, SIGNAL_STREAM))
            record = replace(record, diagnostics=record.diagnostics | {"signal": signal})
        chosen = SelectedModel(cohort, record, model, None)
        seeks_groups = not isinstance(self.method, Guided)
        warnings = beside_remarks(misfit_warnings(cohort, seeks_groups), record.details.remarks)
        warnings += selection_warnings(self.method, chosen, kind)
        remarks = [*record.details.remarks, *warnings]
        details = replace(record.details, cohort=description(cohort, chosen, self.effects), remarks=remarks)
        if self.effects:
            return replace(record, details=with_estimates(details, cohort, chosen, None, self.seed))
        return replace(record, details=details, diagnostics=record.diagnostics | {"hazards_unchecked": True})


def attempted(step: Callable[..., Record], work: Work, threads: int, *arguments: object) -> Record | Failure:
    """Take one step of `Work` on some threads. Whatever goes wrong in it must not cost the other outcomes."""
    try:
        with running_in(Setting(threads)):
            return step(work, *arguments)
    except KoxkitError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"It failed with {type(error).__name__}: {error}")
