"""Signals, a baseline hazard and censoring, to be put on any covariates."""

from abc import abstractmethod
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator
from scipy import linalg, special

from koxkit.core import Covariates, Design, Law, Outcome, Simulation
from koxkit.core.component import label_of
from koxkit.core.guards import verified
from koxkit.covariates.scales import discrete
from koxkit.data.arrays import Bools, Floats, Ints, unit_columns
from koxkit.errors import RecipeError
from koxkit.notes import warning
from koxkit.runtime.collecting import note
from koxkit.runtime.limits import MOST_FEATURES, MOST_PATIENTS
from koxkit.studies.competing_events import by_hazards, by_incidence
from koxkit.studies.curved import j_shapes, measurements_of, on_plates, products, u_shapes, with_derived

_LARGEST_LOG = 600  # of a time, so that it is a finite double
_LARGEST_MEASURED_LOG = 50
_LEAST_HAZARD = 0.05  # of the baseline: where an additive one would fall below it, it does not
_TREATMENT_EFFECT = -0.4
_PROGNOSTIC = 4  # features
_PROGNOSTIC_EFFECT = 0.5
_RARER = 0.4  # times the share missing, in the half of patients who miss less
# Each has about unit variance on a standard normal column.
_SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "linear": lambda x: x,
    "quadratic": lambda x: (x**2 - 1) / np.sqrt(2),
    "absolute": lambda x: (np.abs(x) - np.sqrt(2 / np.pi)) / np.sqrt(1 - 2 / np.pi),
    "step": np.sign,
    "hinge": lambda x: x.clip(0) / np.sqrt(1 / 2 - 1 / (2 * np.pi)),
    "u": u_shapes,
    "j": j_shapes,
}
_ON_MEASUREMENTS = ("u", "j")  # as the square of a flag may be constant, and would be no signal
# log T from log(E / exp(eta)), with E standard exponential.
_BASELINES = {"constant": lambda z: z + np.log(2), "linear": lambda z: z / 2}
_Predictor = Callable[[Floats, Floats, np.random.Generator], Floats]


def usual_effect(patients: int) -> float:
    """Give ``8 / sqrt(patients)``, a log hazard ratio that is about as easy to find in a cohort of any size."""
    return float(8 / np.sqrt(patients))


class CoxDesign(Design):
    """Proportional hazards on the covariates that a subclass supplies through `covariates`.

    Examples
    --------
    >>> import numpy as np
    >>> class Uniform(CoxDesign):
    ...     def covariates(self, rng):
    ...         return rng.uniform(-1.7, 1.7, (100, 8))
    >>> int(Uniform(signals=3).simulate(np.random.default_rng(0)).truth.sum())
    3
    """

    signals: Annotated[int, Field(ge=0, le=MOST_FEATURES)] = 10
    """How many features bear on the outcome."""
    effect: PositiveFloat | None = None
    """The size of each coefficient. By default 8 / sqrt(n)."""
    placement: Literal["random", "first"] = "random"
    """Where the signals are."""
    signs: Literal["random", "positive", "aligned"] = "random"
    """Aligned signs follow the loadings on the first principal component, which is the harder case."""
    shape: Literal["linear", "quadratic", "absolute", "step", "hinge", "u", "j"] = "linear"
    """How a signal enters the log hazard. A step and a hinge are at zero. A U is the square of the normal scores, and
    a J is half U and half trend; those two are put only on measurements, and suit skewed ones."""
    frailty: NonNegativeFloat = 0.0
    """The standard deviation of an unobserved normal term in each patient's log hazard."""
    late_effect: float = 1.0
    """What all effects are multiplied by once half the patients have had the event. Below zero, hazards cross."""
    baseline: Literal["constant", "linear"] = "constant"
    """The baseline hazard: 0.5, or 2t."""
    censoring: Annotated[float, Field(ge=0, lt=1)] = 0.3
    """The expected share of patients censored. Censoring times are exponential."""
    censoring_effect: float = 0.0
    """The coefficient of the first two signals in the log of the mean censoring time."""
    skew: NonNegativeFloat = 0.0
    """If set, methods see exp(skew * x) for each continuous column x, while the signals still act through x."""
    missing: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """The share of values that methods find missing."""
    missing_by: Literal["random", "outcome"] = "random"
    """By the outcome, they go missing four times as often in the half of patients with the earliest events."""
    true_model: Literal["fine-gray", "additive"] | None = None
    """The model that holds, if not Cox's. An additive effect is a share of the baseline hazard."""
    competing: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The chance that a competing event comes first, for a patient with no effects."""
    competing_signals: Annotated[int, Field(gt=0, le=MOST_FEATURES)] | None = None
    """So many more features act only on the competing event: on its hazard or, under "fine-gray", on when it comes.
    They are null for the model that holds, and signals for the other: they move the incidence, or the hazard."""
    treated: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Makes it a trial, with this share treated. The signals then modify the treatment's log hazard ratio."""
    treatment_effect: float | None = None
    """In a trial, that log hazard ratio at the mean of the features. By default -0.4."""
    prognostic: Annotated[int, Field(ge=0, le=MOST_FEATURES)] | None = None
    """In a trial, how many features act alike in both arms, each by 0.5. They may be signals too. By default 4."""
    interaction: Annotated[float, Field(ge=0, le=1)] | None = None
    """The signals act in pairs. The product of each pair gets the root of this share times the effect, and each
    signal's own shape the root of the rest. At 1 the interactions are pure."""
    derived: Annotated[int, Field(ge=0, le=MOST_FEATURES)] | None = None
    """So many null measurements take half their variance from a signal's U shape or, with `interaction`, from a
    pair's product. With no signals, two null features serve."""
    plates: Annotated[int, Field(ge=2, le=MOST_PATIENTS)] | None = None
    """So many unrecorded plates or centres, whose shifts make up half the variance of every measurement."""
    plate_effect: PositiveFloat | None = None
    """The standard deviation of the plates' log hazard ratios. Features that only reveal the plate count as null."""

    @model_validator(mode="after")
    def _has_what_its_model_needs(self) -> Self:
        if self.competing is None and (self.competing_signals or self.true_model == "fine-gray"):
            raise ValueError("'competing' must be set, to the chance of a competing event")
        if self.true_model == "additive" and self.baseline != "constant":
            raise ValueError("the additive model needs the constant baseline")
        if self.true_model and (self.frailty or self.late_effect != 1):
            raise ValueError("'frailty' and 'late_effect' are only for the Cox model")
        if self.treated is None and (self.treatment_effect is not None or self.prognostic is not None):
            raise ValueError("'treated' must be set, to the share of patients in the treated arm")
        if self.treated and self.true_model:
            raise ValueError("a trial is only for the Cox model")
        if self.plate_effect and (self.plates is None or self.true_model):
            raise ValueError("'plate_effect' needs 'plates', and is only for the Cox model")
        if self.interaction and self.signals == 1:
            raise ValueError("'interaction' needs two signals or more")
        return self

    def arms(self, patients: int, rng: np.random.Generator) -> Bools:
        """Choose at random who is treated, in a trial."""
        return rng.permutation(patients) < (self.treated or 0) * patients

    @abstractmethod
    def covariates(self, rng: np.random.Generator) -> Covariates | Floats:
        """Draw the covariates of one cohort, with columns of about unit variance."""

    def law(self, rng: np.random.Generator) -> Law | None:
        """Give the covariates' true law, for an oracle sampler. `rng` is in the state in which `covariates` gets it.

        A subclass that changes `covariates` does not inherit it.
        """
        return None

    def linear_predictor(self, signals: Floats, coefficients: Floats, rng: np.random.Generator) -> Floats:
        """Give each patient's log hazard ratio. Replace this to keep the times, the censoring and all the rest.

        Parameters
        ----------
        signals
            (patients, signals): the columns that the truth names. It is given no others, so no null feature can act.
        coefficients
            One a signal, from `effect` and `signs`.
        rng
            The source of all randomness.

        Returns
        -------
        numpy.ndarray
            By default the signals, in their `shape` and with any `interaction`, times the coefficients.
        """
        return self._in_its_shape(signals, coefficients, rng)

    def _knows_its_law(self) -> bool:
        latest = next(cls for cls in type(self).__mro__ if {"covariates", "law"} & vars(cls).keys())
        return "law" in vars(latest)

    def simulate(self, rng: np.random.Generator) -> Simulation:
        """Draw one cohort, with event times by inverting the cumulative hazard (Bender, Augustin and Blettner, 2005).

        A patient's time T solves ``H0(T) * exp(eta) = E``, where E is standard exponential.
        """
        law = self.law(deepcopy(rng)) if self._knows_its_law() else None
        made = self.covariates(rng)
        if isinstance(made, Covariates):
            covariates = made
        else:
            covariates = Covariates.plain(np.asarray(made, dtype=float))
        if law is not None:
            covariates = replace(covariates, law=law)
        groups = covariates.groups
        n = len(covariates.values)
        count = groups.max() + 1
        of_plates = np.zeros(n)
        if self.plates:
            covariates, of_plates = on_plates(covariates, self.plates, rng)
        chosen = self._signal_features(covariates, rng)
        columns, eta = self._acting(covariates, chosen, self._own_predictor, rng)
        if self.derived:
            covariates = self._with_derived(covariates, columns, rng)
        treated = None
        if self.treated:
            treated = self.arms(n, rng)
            eta = self._in_trial(covariates, treated, eta, rng)
        eta = eta + (self.plate_effect or 0.0) * of_plates

        # Log times throughout: heavy tails put eta in the hundreds.
        reached = self._log_cumulative_baseline(eta, rng)
        causes = np.ones(n, dtype=np.int64)
        truth = np.isin(np.arange(count), chosen)
        truth_by_risk = {}
        if self.competing:
            others = rng.choice(np.setdiff1d(np.arange(count), chosen), self.competing_signals or 0, replace=False)
            rival_eta = self._acting(covariates, others, self._in_its_shape, rng)[1]
            compete = by_incidence if self.true_model == "fine-gray" else by_hazards
            reached, causes = compete(reached, rival_eta, self.competing, rng)
            truth_by_risk = dict.fromkeys(("hazard", "incidence"), truth | np.isin(np.arange(count), others))
            truth_by_risk["incidence" if self.true_model == "fine-gray" else "hazard"] = truth
        log_time = _BASELINES[self.baseline](reached)
        log_scale = self.censoring_effect * covariates.values[:, columns[:2]].sum(axis=1)
        log_censor = np.log(rng.exponential(size=n)) + log_scale + self._offset(log_time - log_scale)
        log_seen = np.minimum(log_time, log_censor)
        # A power of time, which leaves the Cox model as it is.
        squeeze = max(1.0, np.abs(log_seen).max() / _LARGEST_LOG)
        causes *= log_time <= log_censor
        outcome = Outcome(np.exp(log_seen / squeeze), causes == 1, causes=causes if self.competing else None)
        return Simulation(
            self._as_measured(covariates),
            outcome,
            truth,
            gaps=self._missing_cells(groups, outcome, rng),
            treated=treated,
            truth_by_risk=truth_by_risk,
        )

    def _signal_features(self, covariates: Covariates, rng: np.random.Generator) -> Ints:
        count = covariates.groups.max() + 1
        needed = self.signals + (self.competing_signals or 0)
        if needed > count:
            raise RecipeError(f"The {label_of(self)} has {count} features, too few for {needed} signals.")
        able = measurements_of(covariates) if self.shape in _ON_MEASUREMENTS else np.arange(count)
        if self.signals > len(able):
            raise RecipeError(
                f"The {label_of(self)} has {len(able)} measurements, too few for {self.signals} signals of the shape "
                f"'{self.shape}'. Lower 'signals', or choose a shape that suits flags and counts."
            )
        return able[: self.signals] if self.placement == "first" else rng.choice(able, self.signals, replace=False)

    def _with_derived(self, covariates: Covariates, signal_columns: Ints, rng: np.random.Generator) -> Covariates:
        """Derive null measurements from the signals. The hazard stays a function of the signals alone."""
        groups = covariates.groups
        sources = signal_columns if len(signal_columns) else np.arange(len(groups))[:2]
        free = np.setdiff1d(measurements_of(covariates), groups[sources])
        if len(free) < (self.derived or 0):
            raise RecipeError(
                f"The {label_of(self)} has {len(free)} null measurements, too few to derive {self.derived}. "
                "Lower 'derived'."
            )
        features = rng.choice(free, self.derived or 0, replace=False)
        return with_derived(covariates, features, covariates.values[:, sources], bool(self.interaction))

    def _own_predictor(self, signals: Floats, coefficients: Floats, rng: np.random.Generator) -> Floats:
        """Give `linear_predictor`, and warn if one that was replaced makes nothing of `shape` and `interaction`."""
        same_state = deepcopy(rng)
        eta = self.linear_predictor(signals, coefficients, rng)
        is_replaced = type(self).linear_predictor is not CoxDesign.linear_predictor
        if is_replaced and len(coefficients) and (self.shape != "linear" or self.interaction):
            straight = self.model_copy(update={"shape": "linear", "interaction": None})
            if np.array_equal(eta, straight.linear_predictor(signals, coefficients, same_state)):
                statement = f"the {label_of(self)} has a linear_predictor that ignores its 'shape' and 'interaction'."
                note(warning("method", statement))
        return eta

    def _in_its_shape(self, signals: Floats, coefficients: Floats, rng: np.random.Generator) -> Floats:
        eta = _SHAPES[self.shape](signals) @ coefficients
        if self.interaction and len(coefficients) > 1:
            of_pairs = products(signals) @ coefficients[::2]
            eta = np.sqrt(1 - self.interaction) * eta + np.sqrt(self.interaction) * of_pairs
        return eta

    def _acting(
        self, covariates: Covariates, features: Ints, predictor: _Predictor, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Choose the one column of each feature that carries its signal, and give each patient's log hazard ratio."""
        X = covariates.values
        columns = np.array([rng.choice(np.flatnonzero(covariates.groups == k)) for k in features], dtype=np.int64)
        coefficients = self._signs(X, columns, rng) * (self.effect or usual_effect(len(X)))
        eta = verified(self, predictor(X[:, columns], coefficients, rng), (len(X),), "one linear predictor a patient")
        if self.true_model == "additive":
            eta = np.log((1 + eta).clip(_LEAST_HAZARD))
        return columns, eta

    def _in_trial(self, covariates: Covariates, treated: Bools, modifying: Floats, rng: np.random.Generator) -> Floats:
        """Give each patient's log hazard ratio in a trial: their prognosis, plus the centred arm times their effect."""
        count = covariates.groups.max() + 1
        wanted = _PROGNOSTIC if self.prognostic is None else self.prognostic
        prognostic = rng.choice(count, min(wanted, count), replace=False)
        prognosis = self._acting(covariates, prognostic, self._in_its_shape, rng)[1]
        prognosis *= _PROGNOSTIC_EFFECT / (self.effect or usual_effect(len(treated)))
        overall = _TREATMENT_EFFECT if self.treatment_effect is None else self.treatment_effect
        return prognosis + (treated - treated.mean()) * (overall + modifying)

    def _as_measured(self, covariates: Covariates) -> Covariates:
        if not self.skew:
            return covariates
        X = covariates.values
        continuous = ~discrete(X.T)
        skewed = np.exp(np.minimum(self.skew * X, _LARGEST_MEASURED_LOG))
        return replace(covariates, values=np.where(continuous, skewed, X), law=None)

    def _missing_cells(self, groups: Ints, outcome: Outcome, rng: np.random.Generator) -> Bools | None:
        if not self.missing:
            return None
        chance = np.full(len(outcome), self.missing)
        if self.missing_by == "outcome":
            earliest_events = np.lexsort((outcome.time, ~outcome.event))[: len(outcome) // 2]
            chance *= _RARER
            chance[earliest_events] = self.missing * (2 - _RARER)
        return (rng.random((len(outcome), groups.max() + 1)) < chance[:, None])[:, groups]

    def _log_cumulative_baseline(self, eta: Floats, rng: np.random.Generator) -> Floats:
        """Draw the log of the cumulative baseline hazard at each patient's event, ``log(E) - eta``.

        A frailty is added to eta. With a late effect, eta is multiplied by it from the median event on.
        """
        log_threshold = np.log(rng.exponential(size=len(eta)))
        if self.frailty:
            log_threshold -= self.frailty * rng.standard_normal(len(eta))
        reached = log_threshold - eta
        if self.late_effect != 1:
            turn = np.median(reached)
            late = reached > turn
            log_remainder = log_threshold[late] + np.log(-np.expm1(turn - reached[late]))
            reached[late] = np.logaddexp(turn, log_remainder - self.late_effect * eta[late])
        return reached

    def _signs(self, X: Floats, columns: Ints, rng: np.random.Generator) -> Floats:
        if self.signs != "aligned":
            return rng.choice([-1.0, 1.0] if self.signs == "random" else [1.0], len(columns))
        unit = unit_columns(X)
        tall = len(X) > X.shape[1]
        gram = unit.T @ unit if tall else unit @ unit.T
        leading = linalg.eigh(gram, subset_by_index=(len(gram) - 1,) * 2)[1][:, 0]
        loadings = leading if tall else leading @ unit
        return np.where(loadings[columns] * loadings.sum() < 0, -1.0, 1.0)

    def _offset(self, log_ratio: Floats) -> float:
        """Solve for the log mean censoring time at which the expected share censored is `censoring`."""
        if not self.censoring:
            return np.inf

        def excess(offset: float) -> float:
            rate = np.exp(np.minimum(log_ratio - offset, 50))
            return float(-special.expm1(-rate).mean() - self.censoring)

        return float(scipy.optimize.brentq(excess, log_ratio.min() - 50, log_ratio.max() + 50))
