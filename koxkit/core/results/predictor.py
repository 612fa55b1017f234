"""A fitted model as plain data: all that a prediction needs, and no patient's row."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, StrictStr, model_validator

from koxkit.core.results.baselines import Baselines
from koxkit.core.results.cohort_schema import Curve
from koxkit.core.results.inputs import Input, less
from koxkit.core.results.schema import Reading
from koxkit.core.results.schema_types import NOT_NULL, Label, Number, Plain, Size, is_rising, like, require
from koxkit.data.arrays import Floats, Ints
from koxkit.survival.periods import Course

RISK_GROUPS = ("lowest", "low", "high", "highest")
HAZARDS = ("event", "competing")


def risks_by(
    inputs: list[Input], values: list[Floats], rows: int, causes: int, periods: Sequence[float] = ()
) -> Floats:
    """Give (any, rows) each cause's linear predictor, and then what each period adds to each, as `Baselines` takes.

    The values are each input's, with NaN where one is missing. A period adds nothing at an input's usual value.
    """
    risks = np.zeros((2 + len(periods) if periods else 1, causes, rows))
    for each, own in zip(inputs, values, strict=True):
        columns = each.columns(own)
        risks[0] += np.array(each.coef) @ columns.T
        if each.changes:
            risks[1:] += np.array(each.changes) @ (columns - each.columns(np.array([each.usual]))).T
    return risks.reshape(-1, rows)


@dataclass(frozen=True)
class Predictor:
    """The model of a selection and the adjusted covariates.

    Attributes
    ----------
    centres
        For each cause, the mean linear predictor of the cohort, from which risks are counted.
    baselines
        None if only a risk can be predicted, for the reason `why_no_curves`.
    cuts
        The risks that divide the `RISK_GROUPS`.
    groups
        Their curves in the cohort that the model was fitted to.
    fitting
        A clause on where the coefficients are from.
    reading
        How that cohort was read: the `options` of its outcome, `missing_in`, the `strata` columns, and since format 4
        the other fields of a `Reading`.
    unmodelled
        Columns that bear on the competing hazard, and are not among the inputs. Format 3 has None.
    periods
        The times at which some coefficients change. Format 3 has None.
    clinical
        The model of the adjusted covariates alone, for the event. Format 3 has None.
    """

    inputs: list[Input]
    centres: Annotated[list[Number], Field(min_length=1, max_length=2)]
    baselines: Baselines | None
    why_no_curves: StrictStr
    cuts: list[Number]
    groups: list[Annotated[Plain, like(Curve)]]
    median_event_time: Size
    fitting: StrictStr
    reading: Annotated[Plain, like(Reading)]
    unmodelled: Annotated[list[Label] | None, NOT_NULL] = None
    periods: Annotated[list[Number] | None, NOT_NULL] = None
    clinical: Annotated[list[Input] | None, NOT_NULL] = None

    @model_validator(mode="after")
    def _for_each_cause(self) -> Self:
        causes = len(self.centres)
        require(all(len(each.coef) == causes for each in self.inputs), "its coefficients are not one set a cause")
        require(len(self.cuts) == len(RISK_GROUPS) - 1 and is_rising(self.cuts), "its risk groups are out of order")
        require((self.baselines is None) == bool(self.why_no_curves), "it has neither baseline hazards nor a reason")
        changing = {len(each.changes) for each in self.inputs if each.changes is not None}
        require(changing == ({len(self.periods) + 1} if self.periods else set()), "its changes are not one a period")
        labels = {each.label for each in self.inputs}
        for each in self.clinical or []:
            in_its_periods = not each.changes or len(each.changes) in changing
            require(each.label in labels and len(each.coef) == 1 and in_its_periods, "its clinical model is unlike it")
        if self.baselines is not None:
            require(np.isin(self.periods or [], self.baselines.grid).all(), "its periods are not among its times")
            require(len(self.baselines.hazards) == causes, "its baseline hazards are not one set a cause")
            widths = {len(values) for values in self.baselines.strata}
            are_named = len(self.baselines.strata) == 1 or widths == {len(self.reading["strata"])}
            require(are_named, "its strata are misnamed")
        return self

    def risks(self, values: list[Floats], rows: int) -> Floats:
        """Give what `risks_by` does, with each cause's linear predictor centred. The event's is the first."""
        risks = risks_by(self.inputs, values, rows, len(self.centres), self.periods or ())
        risks[: len(self.centres)] -= np.array(self.centres)[:, None]
        return risks

    def _course(self, risks: Floats, causes: int) -> Course:
        mean, *changes = risks[::causes]
        if not np.any(changes):
            return Course.steady(mean)
        return Course(mean + changes, np.repeat(np.array(self.periods)[:, None], len(mean), axis=1))

    def course(self, risks: Floats) -> Course:
        """Give the event's risk in each period, from what `risks` gave."""
        return self._course(risks, len(self.centres))

    def clinical_course(self, values: list[Floats], rows: int) -> Course:
        """Give the same by the adjusted covariates alone, from the values of all the inputs."""
        by_label = {each.label: own for each, own in zip(self.inputs, values, strict=True)}
        clinical = self.clinical or []
        own = [by_label[each.label] for each in clinical]
        return self._course(risks_by(clinical, own, rows, 1, self.periods or ()), 1)

    def chances(self, risks: Floats, strata: Ints, times: Floats, given: Floats | None) -> Floats:
        """Give `Baselines.chances`, in this model's periods."""
        assert self.baselines is not None
        return self.baselines.chances(risks, strata, times, given, self.periods or ())

    def is_only_competing(self, own: Input) -> bool:
        """Tell whether an input serves only the competing hazard."""
        return not any(own.coef[0]) and any(map(any, own.coef))

    @property
    def table(self) -> pd.DataFrame:
        """Each term and its coefficient. A risk is their sum of products, less the first of the `centres`."""
        sums: Counter[tuple[Label, str]] = Counter()
        for each in self.inputs:
            sums.update({(each.label, term): coef for term, coef in zip(each.terms, each.coef[0], strict=True) if coef})
        return pd.DataFrame([(*key, coef) for key, coef in sums.items()], columns=["column", "term", "coefficient"])

    @property
    def further_terms(self) -> pd.DataFrame:
        """What the chances need beyond a risk: the competing hazard's own, and what each period adds to either."""
        edges = [0.0, *(self.periods or []), np.inf]
        rows = []
        for cause, name in enumerate(HAZARDS[: len(self.centres)]):
            if cause:
                rows.append((name, 0.0, np.inf, "1", -self.centres[cause]))
            for each in self.inputs:
                if cause:
                    rows += [(name, 0.0, np.inf, *pair) for pair in zip(each.terms, each.coef[cause], strict=True)]
                usual = each.columns(np.array([each.usual]))[0].tolist()
                for start, end, changes in zip(edges, edges[1:], each.changes or [], strict=False):
                    terms = map(less, each.terms, usual)
                    rows += [(name, start, end, *pair) for pair in zip(terms, changes[cause], strict=True)]
        columns = ["hazard", "after", "up_to", "term", "coefficient"]
        return pd.DataFrame([row for row in rows if row[-1]], columns=columns)

    def baseline_table(self, times: Sequence[float]) -> pd.DataFrame:
        """Give each stratum's cumulative hazards at a risk of zero, and that patient's chance, by some times."""
        baselines = self.baselines
        if baselines is None:
            return pd.DataFrame(columns=["stratum", "time", "cumulative_hazard"])
        grid = baselines.grid
        at = np.unique([time for time in [*times, *(self.periods or [])] if grid[0] < time <= baselines.last_time])
        strata = np.arange(len(baselines.strata))
        chances = baselines.chances(np.zeros((len(self.centres), len(strata))), strata, at).ravel()
        columns = {"stratum": np.repeat([", ".join(each) for each in baselines.strata], len(at))}
        columns["time"] = np.tile(at, len(strata))
        for name, hazards in zip(("cumulative_hazard", "competing_hazard"), baselines.hazards, strict=False):
            columns[name] = np.concatenate([np.interp(at, grid, own) for own in hazards])
        columns[baselines.gives] = 1 - chances if baselines.gives == "survival" else chances
        return pd.DataFrame(columns)[~np.isnan(chances)].reset_index(drop=True)

    def groups_of(self, risk: Floats) -> Ints:
        return np.searchsorted(self.cuts, risk)
