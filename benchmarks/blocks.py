"""The guided test in blocks, beside the same code with a refit and a careful test for every feature.

python -m benchmarks.blocks [REPLICATIONS]

The tables are smaller than those that are tested in blocks by themselves, which is harder on the approximations. Runs
are cached, so a study resumes if stopped. After changing the method, delete benchmarks/runs/blocks.
"""

import sys
from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np

from benchmarks import cohorts, curved_cohorts, twin_cohorts
from benchmarks.cohorts import Case, Rng, chain, followed, planted
from benchmarks.common import publish, rate_at, replicated, table
from benchmarks.twin_cohorts import with_signals
from koxkit.data.arrays import Floats
from koxkit.data.preparation import prepare
from koxkit.methods import Guided
from koxkit.methods.conditional import table as conditional_table
from koxkit.methods.generic import checked_findings
from koxkit.runtime.collecting import collecting

_SEED = 41
_LEVEL = 0.1
_REPLICATIONS = 100
_ROWS = 2000
_COLUMNS = 80
_FACTORS = 5


def _factors(rng: Rng, columns: int = _COLUMNS) -> Floats:
    common = rng.standard_normal((_ROWS, _FACTORS)) @ rng.standard_normal((_FACTORS, columns))
    return common / np.sqrt(_FACTORS) + 0.7 * rng.standard_normal(common.shape)


def _chain(rho: float) -> Callable[[Rng], Floats]:
    return partial(chain, n=_ROWS, p=_COLUMNS, rho=rho)


def _rare_disease(rng: Rng) -> Case:
    """Sixty events, among skewed measurements and flags that 3% carry."""
    X = chain(rng, _ROWS, _COLUMNS, 0.5)
    X[:, ::2] = X[:, ::2] > np.quantile(X, 0.97)
    case = planted(rng, np.exp(X), 0, 0.0)
    signals = [f"x{k}" for k in (1, 21, 41)]
    return Case(case.X, followed(rng, 0.55 * X[:, [1, 21, 41]].sum(axis=1), censoring=0.97), set(signals))


def _with_gaps(rng: Rng) -> Case:
    return cohorts.with_missing_values(
        rng, with_signals(partial(chain, n=_ROWS, p=30, rho=0.7), 6, 5, rng), 0.04, "outcome"
    )


def _few_events(rng: Rng, missing: float = 0.0) -> Case:
    """Six thousand patients and 5% events, so that the first tests sample the rows. A third are flags."""
    X = chain(rng, 3 * _ROWS, 45, 0.8)
    X[:, ::3] = X[:, ::3] > 1.5
    signals = [1, 10, 19, 28, 37]
    outcome = followed(rng, 0.4 * X[:, signals].sum(axis=1) + 0.15 * X[:, 1] ** 2, censoring=0.95)
    case = Case(planted(rng, X, 0, 0.0).X, outcome, {f"x{k}" for k in signals})
    return cohorts.with_missing_values(rng, case, missing, "outcome") if missing else case


COHORTS: dict[str, Callable[[Rng], Case]] = {
    "A chain at 0.5": partial(with_signals, _chain(0.5), 10, 4),
    "A chain at 0.9, strong signals": partial(with_signals, _chain(0.9), 6, 12),
    "Repeated assays": partial(with_signals, partial(twin_cohorts.assays, patients=_ROWS, quantities=25), 6, 10),
    "Factors, 25 signals": partial(with_signals, _factors, 25, 5),
    "Factors, 2,000 x 240": partial(with_signals, partial(_factors, columns=240), 10, 6),
    "Genotypes": partial(
        with_signals, partial(twin_cohorts.genotypes, people=_ROWS, variants=slice(3000, 3320, 4)), 4, 10
    ),
    "A rare disease": _rare_disease,
    "5% events in 6,000": _few_events,
    "Factors, no signal": partial(with_signals, _factors, 0, 0),
    "Derived features": curved_cohorts.derived,
    "Features that follow a product": curved_cohorts.product,
    "J shapes in support2": curved_cohorts.support,
    "Curves in rhc": partial(curved_cohorts.on_real_table, name="rhc"),
    "U shapes": curved_cohorts.u_shaped,
    "Effects that reverse": curved_cohorts.crossing,
    "4% missing by the outcome": _with_gaps,
    "The same, with 5% events in 6,000": partial(_few_events, missing=0.04),
}


def _one(replication: int, cohort: str, in_blocks: bool) -> tuple[float, float]:
    case = COHORTS[cohort](np.random.default_rng([_SEED, replication]))
    prepared = prepare(case.X, None, case.options)
    least = 0 if in_blocks else sys.maxsize
    with mock.patch.multiple(conditional_table, LARGE_CELLS=least, LARGE_ROWS=least), collecting():
        findings = checked_findings(Guided(fdr=_LEVEL), prepared, np.random.default_rng(replication))
    return case.errors([prepared.features[k] for k in np.flatnonzero(findings.selected)])


def _change(values: Floats) -> str:
    return "-" if np.isnan(values).all() else f"{values.mean():+.3f} ({values.std(ddof=1) / np.sqrt(len(values)):.3f})"


def main(replications: int) -> None:
    rows = []
    for cohort in COHORTS:
        blocks, refits = (replicated(_one, replications, cohort, in_blocks) for in_blocks in (True, False))
        power = blocks[:, 1].mean()
        rows.append(
            {
                "cohort": cohort,
                "FDR": rate_at(blocks[:, 0], _LEVEL),
                "change in FDR": _change(blocks[:, 0] - refits[:, 0]),
                "power": "-" if np.isnan(power) else f"{power:.2f}",
                "change in power": _change(blocks[:, 1] - refits[:, 1]),
            }
        )
        print(*rows[-1].values(), sep="  ", flush=True)
    publish("validity.md", "blocks", f"At level {_LEVEL}, with {replications} replications:\n\n{table(rows)}")


if __name__ == "__main__":
    from benchmarks import blocks  # by its real name, so that workers and the cache can find its functions

    blocks.main(int(sys.argv[1]) if sys.argv[1:] else _REPLICATIONS)
