"""What a validation and a replication found, as plain data. Neither holds a patient's row."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from koxkit.core.results.cohort_schema import baseline_table
from koxkit.core.results.record import Record
from koxkit.core.results.shapes import SHAPES, is_unsigned
from koxkit.data.arrays import Bools
from koxkit.notes import Note

HARRELL = "Harrell's concordance"
GAIN = "gain in concordance"
OBSERVED_OVER_EXPECTED = "observed over expected"


class Measure(NamedTuple):
    """An estimate and its 95% limits. Any may be NaN."""

    measure: str
    time: float | None
    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Scores:
    """How predictions did on patients who had no part in them.

    Attributes
    ----------
    times
        The grid of the curves of the risk `groups`. Each has its observed curve, and may have a predicted one.
    calibration
        For each time and group of like chances: the mean chance of the event, and the share observed, with limits.
    """

    patients: int
    events: int
    measures: list[Measure]
    times: list[float]
    groups: list[dict[str, Any]]
    calibration: list[dict[str, float]]


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """`result` is the run whose model was assessed. Within one cohort, `sizes` are the folds' numbers of features."""

    result: Record
    scores: Scores
    seed: int
    remarks: list[Note]
    sizes: list[int] = field(default_factory=list)
    shares: list[tuple[Any, float]] = field(default_factory=list)  # of the folds that selected each feature
    outside: dict[str, Any] | None = None  # the description of an outside cohort

    @property
    def table(self) -> pd.DataFrame:
        """Each measure with its 95% limits, and the time that it is at or up to."""
        return pd.DataFrame(self.scores.measures).astype({"time": float})

    @property
    def concordance(self) -> float:
        """Harrell's: the share of comparable pairs in which the higher risk has the event first."""
        return next(each.estimate for each in self.scores.measures if each.measure == HARRELL)

    @property
    def calibration(self) -> pd.DataFrame:
        """By time and group of like patients: the mean predicted chance of the event, and the share observed."""
        return pd.DataFrame(self.scores.calibration, columns=["time", "predicted", "observed", "lower", "upper"])

    @property
    def baseline_risk(self) -> pd.DataFrame:
        """The model's cumulative hazard and chance at a risk of zero, in each stratum, by the scored times."""
        assert self.result.details.predictor is not None
        times = [each.time for each in self.scores.measures if each.time is not None]
        return self.result.details.predictor.baseline_table(times)

    @property
    def cohort(self) -> pd.DataFrame | None:
        """An outside cohort's own Table 1: the variables of the model's, as far as it has them."""
        return None if self.outside is None else baseline_table(self.outside, self.outside["described"])

    @property
    def frequencies(self) -> pd.DataFrame:
        """Within one cohort: the share of the folds that selected each feature, the commonest first."""
        return pd.DataFrame(self.shares, columns=["feature", "share_of_folds"])

    @property
    def notes(self) -> list[str]:
        """All that was filled in, left out or worth a warning."""
        return list(map(str, self.remarks))


@dataclass(frozen=True, eq=False, repr=False)
class Conjunction:
    """Which features matter in `at_least` so many cohorts. Lists of lists are by feature, and then by cohort.

    Attributes
    ----------
    measure
        "p_value" or "e_value": what the `evidence` of each cohort and the `combined` evidence are. It is None where a
        cohort lacks a feature.
    effects
        Each a ratio or a difference and its limits, for the contrast or the cohort's own standard deviation; or None.
    contrasts
        What each feature's signs are of, such as "Male against Female". It is empty for a quantity.
    shapes
        What each cohort's evidence is for, or "" if it does not say. Only a trend has a sign or an effect.
    of_association
        Whether the results are scans, in which each feature was tested alone.
    """

    cohorts: list[str]
    features: list[Any]
    at_least: int
    level: float
    measure: str
    evidence: list[list[float | None]]
    signs: list[list[int]]
    combined: list[float]
    smallest_levels: list[float]
    effect_name: str
    are_ratios: bool
    effects: list[list[list[float] | None]]
    guarantee: str
    remarks: list[Note]
    contrasts: list[str] = field(default_factory=list)
    shapes: list[list[str]] = field(default_factory=list)
    of_association: bool = False

    @property
    def ranking(self) -> list[int]:
        """The numbers of the features, strongest first."""
        weakness = np.array(self.combined) * (1 if self.measure == "p_value" else -1)
        return np.lexsort((weakness, self.smallest_levels)).tolist()

    @property
    def selected(self) -> list[Any]:
        """The features that replicate."""
        return [name for name, least in zip(self.features, self.smallest_levels, strict=True) if least <= self.level]

    @property
    def table(self) -> pd.DataFrame:
        """One row a feature, strongest first: the combined evidence, and then each cohort's with its sign."""
        signs = np.array(["-", "?", "+"])[np.array(self.signs) + 1]
        signs[unsigned_in(self)] = "~"
        evidence = np.array(self.evidence, dtype=float)
        columns = {
            "feature": self.features,
            "selected": np.array(self.smallest_levels) <= self.level,
            self.measure: self.combined,
            "smallest_level": self.smallest_levels,
            "signs": [f"({' '.join(own)})" for own in np.where(np.isnan(evidence), ".", signs)],
            **({"shapes": _named_shapes(self)} if unsigned_in(self).any() else {}),
            **({"contrast": self.contrasts} if any(self.contrasts) else {}),
            **{f"in {name}": own for name, own in zip(self.cohorts, evidence.T, strict=True)},
        }
        return pd.DataFrame(columns).iloc[self.ranking].reset_index(drop=True)

    @property
    def notes(self) -> list[str]:
        """What was done about absent features and opposite signs, and any warnings."""
        return list(map(str, self.remarks))


def unsigned_in(found: Conjunction) -> Bools:
    """Mark (features, cohorts) the evidence whose shape has no sign."""
    if not found.shapes:
        return np.zeros(np.shape(found.signs), dtype=bool)
    return np.array([list(map(is_unsigned, own)) for own in found.shapes])


def _named_shapes(found: Conjunction) -> list[str]:
    return [", ".join(shape for shape in SHAPES if shape in own) for own in found.shapes]
