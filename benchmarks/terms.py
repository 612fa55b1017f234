"""The model's terms, its pooled intervals and the signatures, for docs/effects.md and docs/prediction.md.

python -m benchmarks.terms [shapes] [pooled] [signatures]

It resumes if stopped. The last part needs R with glmnet, survival and jsonlite.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import koxkit
from benchmarks.cohorts import Rng, chain
from benchmarks.common import ROOT, elsewhere, publish, replicated, table
from koxkit.core import Outcome
from koxkit.data.arrays import Floats
from koxkit.methods import Ridge
from koxkit.survival.accuracy import Concordance

_SEED = 38
_REPLICATIONS = 600
_SEEDS = 5
_LEVEL = 0.05
_MARKERS: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    # How each is made from a normal deviate, and its log hazard.
    "straight": (lambda z: z, lambda x: 0.6 * x),
    "logarithm": (lambda z: np.exp(1.2 * z), lambda x: 0.65 * np.log(x)),
    "U": (lambda z: z, lambda x: 0.4 * x**2),
    "U in the logarithm": (np.exp, lambda x: 0.4 * np.log(x) ** 2),
    "J": (lambda z: 60 + 10 * z, lambda x: 0.03 * x + 0.002 * (x - 60) ** 2),
}
_OF_A_SIZE = {300: 1000, 2000: 200}  # patients, and replications. The check is weakest in a small cohort.
_TRUTH = {"normal": 0.5, "skewed": 0.3, "flag": -0.5, "level=b": 0.3, "level=c": 0.6}
_MISSING = ("at random", "by another feature", "mostly in early events")
_SHARE_MISSING = 0.25
_PREDICTORS: dict[str, Any] = {
    "guided": "guided",
    "ridge": "ridge",
    "elastic net": Ridge(l1_ratio=0.5),
    "lasso": "lasso",
}
_GLMNET = ("glmnet's ridge", "its elastic net", "its lasso")
_FIRST_LYMPHOMAS = 181  # who had CHOP. The rest had rituximab too.


def _followed(rng: Rng, risk: Floats) -> dict[str, Any]:
    event_time = rng.exponential(np.exp(risk.mean() - risk))
    censoring_time = rng.exponential(2, len(risk))
    return {"time": np.minimum(event_time, censoring_time), "event": event_time <= censoring_time}


def _of_a_marker(replication: int, marker: str, patients: int) -> list[float]:
    """Give whether the check rejects for the marker and overall, and the share of its curve that any band holds."""
    rng = np.random.default_rng([_SEED, replication])
    made, log_hazard = _MARKERS[marker]
    X = pd.DataFrame(rng.standard_normal((patients, 6)), columns=["marker", "correlate", "straight", *"abc"])
    X["correlate"] = 0.7 * (X["marker"] + X["correlate"])
    X["marker"] = made(X["marker"].to_numpy())
    outcome = _followed(rng, log_hazard(X["marker"].to_numpy()) + 0.4 * X["straight"].to_numpy())
    result = koxkit.select(X, **outcome, recipe="guided", fdr=_LEVEL, effects=True, seed=replication)
    assert result.details.cohort is not None
    if "marker" not in result.selected or result.curves is None:
        return [np.nan] * 3
    tests = {name: p_value for name, *_, p_value in result.details.cohort["proportionality"]["tests"]}
    curve = result.curves.query("column == 'marker' and value != reference")
    truth = np.exp(log_hazard(curve["value"].to_numpy(float)) - log_hazard(curve["reference"].to_numpy(float)))
    covered = np.mean((curve["lower"] <= truth) & (truth <= curve["upper"])) if len(curve) else np.nan
    return [tests["marker"] <= _LEVEL, tests.get("all together", tests["marker"]) <= _LEVEL, covered]


def _share(values: Floats) -> str:
    values = values[~np.isnan(values)]
    return f"{values.mean():.3f} ({values.std(ddof=1) / np.sqrt(len(values)):.3f})" if len(values) > 2 * _SEEDS else "-"


def shapes() -> None:
    rows: list[dict[str, object]] = []
    for marker in _MARKERS:
        for patients, replications in _OF_A_SIZE.items():
            own, overall, covered = replicated(_of_a_marker, replications, marker, patients).T
            figures = {"check rejects it": _share(own), "rejects all together": _share(overall)}
            figures |= {"drawn as a curve": f"{np.mean(~np.isnan(covered)):.2f}", "band covers": _share(covered)}
            rows.append({"effect": marker, "patients": f"{patients:,}", **figures})
            print(*rows[-1].values(), sep="  ", flush=True)
    counts = " and ".join(f"{count:,} replications of {patients:,} patients" for patients, count in _OF_A_SIZE.items())
    publish("effects.md", "shapes", f"With {counts}:\n\n{table(rows)}")


def with_gaps(replication: int, cause: str) -> list[bool]:
    """Give whether each multivariable interval holds its truth, with values missing in all but the first feature."""
    rng = np.random.default_rng([_SEED, replication])
    z = chain(rng, 500, 4, 0.5).T
    levels = np.array(list("abc"))[np.searchsorted([0.1, 0.8], z[3])]
    X = pd.DataFrame({"normal": z[0], "skewed": np.exp(0.6 * z[1]), "flag": 1.0 * (z[2] > 0), "level": levels})
    terms = pd.get_dummies(X, prefix_sep="=")[list(_TRUTH)].to_numpy(float)
    outcome = _followed(rng, terms @ list(_TRUTH.values()))
    is_early = outcome["event"] & (outcome["time"] < np.median(outcome["time"]))
    leaning = dict(zip(_MISSING, (0 * z[0], z[0], 2 * (is_early - is_early.mean())), strict=True))[cause]
    for name in X.columns[1:]:
        X[name] = X[name].mask(rng.random(len(X)) < special.expit(special.logit(_SHARE_MISSING) + leaning))
    found = koxkit.select(X, **outcome, recipe="all", effects=True, seed=replication).regression
    assert found is not None
    rows = found.query("model == 'multivariable'").set_index("term").loc[list(_TRUTH)]
    truth = np.exp(list(_TRUTH.values()))
    return list((rows["lower"] <= truth) & (truth <= rows["upper"]))


def pooled() -> None:
    rows: list[dict[str, object]] = []
    for cause in _MISSING:
        covered = replicated(with_gaps, _REPLICATIONS, cause)
        shares = {name: f"{share:.3f}" for name, share in zip(_TRUTH, covered.mean(axis=0), strict=True)}
        rows.append({"a quarter missing": cause, **shares, "all": _share(covered.mean(axis=1))})
    publish("effects.md", "pooled", f"With {_REPLICATIONS} replications:\n\n{table(rows)}")


def _split(name: str) -> tuple[pd.DataFrame, np.ndarray, Floats, np.ndarray]:
    """Give the genes, the outcome, the strata, and which patients are held out."""
    if name == "R-CHOP from CHOP":
        X, y = koxkit.datasets.load("chop")
        is_new = np.arange(len(X)) >= _FIRST_LYMPHOMAS
        return (
            X.groupby(is_new).transform(lambda gene: (gene - gene.mean()) / gene.std()),
            y,
            is_new.astype(float),
            is_new,
        )
    X, y = koxkit.datasets.load("dataOvarian1")
    studies = X["group"].astype(float).to_numpy()
    return X.drop(columns=["group", "debulk"]), y, studies, studies == float(name.split()[-1])


def _concordance(risk: Any, y: np.ndarray) -> float:
    outcome = Outcome(y["time"], y["event"])
    return Concordance(np.array(risk, dtype=float), outcome, False).harrell(np.ones(len(outcome)))


def _ours(seed: int, name: str, method: str) -> float:
    X, y, strata, is_new = _split(name)
    design: dict[str, Any] = {"strata": strata[~is_new]} if np.ptp(strata[~is_new]) else {}
    result = koxkit.select(X[~is_new], y[~is_new], **design, recipe=_PREDICTORS[method], effects=True, seed=seed)
    return _concordance(result.predict(X[is_new])["risk"], y[is_new])


def _of_glmnet(seed: int, name: str) -> list[float]:
    X, y, strata, is_new = _split(name)
    fitted = {"time": y["time"][~is_new], "event": y["event"][~is_new].astype(int), "stratum": strata[~is_new]}
    with TemporaryDirectory() as folder:
        for file, frame in {"fitted": X[~is_new], "new": X[is_new], "outcome": pd.DataFrame(fitted)}.items():
            frame.to_csv(Path(folder, f"{file}.csv"), index=False)
        risks = elsewhere("Rscript", ROOT / "benchmarks/peers/signature.R", folder, seed)
    return [_concordance(risk, y[is_new]) for risk in risks.values()]


def signatures() -> None:
    rows: list[dict[str, object]] = []
    for name in [*(f"Ovarian study {number}" for number in (4, 9, 13, 16)), "R-CHOP from CHOP"]:
        means = {method: replicated(_ours, _SEEDS, name, method).mean() for method in _PREDICTORS}
        means |= zip(_GLMNET, replicated(_of_glmnet, _SEEDS, name).mean(axis=0), strict=True)
        figures = {method: f"{mean:.3f}" for method, mean in means.items()}
        rows.append({"held out": name, "patients": _split(name)[3].sum(), **figures})
        print(*rows[-1].values(), sep="  ", flush=True)
    publish("prediction.md", "signatures", table(rows))


if __name__ == "__main__":
    from benchmarks import terms  # by its real name, so that workers and the cache can find its functions

    for part in sys.argv[1:] or ["shapes", "pooled", "signatures"]:
        getattr(terms, part)()
