import numpy as np
import pandas as pd
import pytest

from koxkit.core import Covariates, Outcome, Reader
from koxkit.cox import CoxLasso
from koxkit.data.cohort import Cohort
from koxkit.methods.rivals.marginal import marginal_p_values
from koxkit.studies import paper
from koxkit.studies.designs import AR1, Block, Factors, Mixed, Planted
from tests.helpers import chain, clinic, oracle


def simulate(design):
    return design.simulate(np.random.default_rng(0))


@pytest.mark.parametrize("baseline", ["constant", "linear"])
@pytest.mark.parametrize("dependence", [0, 2])
def test_cox_regression_recovers_the_design(baseline, dependence):
    made = simulate(
        AR1(
            n=20_000,
            p=5,
            signals=3,
            effect=1,
            placement="first",
            signs="positive",
            baseline=baseline,
            censoring=0.4,
            censoring_effect=dependence,
        )
    )
    X = made.covariates.values
    np.testing.assert_allclose(np.cov(X.T), chain(5), atol=0.03)
    np.testing.assert_allclose(CoxLasso(0).fit(X, made.outcome.structured()).coef_, made.truth, atol=0.05)
    assert made.outcome.event.mean() == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize(("baseline", "median"), [("constant", 2 * np.log(2)), ("linear", np.sqrt(np.log(2)))])
def test_the_baselines_are_the_papers(baseline, median):
    outcome = simulate(AR1(n=40_000, p=1, signals=0, censoring=0, baseline=baseline)).outcome
    assert np.median(outcome.time) == pytest.approx(median, rel=0.03)


def test_heavy_tails_leave_times_finite_and_distinct():
    made = simulate(AR1(n=20_000, p=10, df=3, effect=5, signs="positive"))
    assert np.median(np.abs(made.covariates.values)) == pytest.approx(0.7649 / np.sqrt(3), rel=0.03)
    assert len(np.unique(made.outcome.time[np.isfinite(made.outcome.time)])) == 20_000


def test_block_and_factor_correlation():
    block = np.cov(simulate(Block(n=20_000, p=6, size=3, rho=0.7, signals=1)).covariates.values.T)
    np.testing.assert_allclose(block, np.kron(np.eye(2), np.full((3, 3), 0.7)) + 0.3 * np.eye(6), atol=0.04)
    spectrum = np.linalg.eigvalsh(np.cov(simulate(Factors(n=20_000, p=20, rank=2, share=0.6)).covariates.values.T))
    np.testing.assert_allclose(spectrum[:-2], 0.4, atol=0.04)


def test_aligned_signs_follow_the_first_component():
    made = simulate(Factors(n=3000, p=12, rank=1, signals=6, effect=0.5, signs="aligned"))
    X = made.covariates.values
    coef = CoxLasso(0).fit(X, made.outcome.structured()).coef_
    assert abs(np.sign(coef * np.linalg.eigh(np.cov(X.T))[1][:, -1])[made.truth].sum()) == 6


def test_planted_signals_on_a_file_follow_its_contents(tmp_path):
    clinic().to_csv(tmp_path / "a.csv", index=False)
    design = Planted(data=str(tmp_path / "a.csv"), exclude=["time", "event"], signals=3)
    made, identity = simulate(design), design.identity()
    assert (len(made.truth), made.truth.sum(), made.covariates.values.shape) == (9, 3, (80, 11))
    clinic().to_csv(tmp_path / "b.csv", index=False)
    assert design.replace(data=str(tmp_path / "b.csv")).identity() == identity
    clinic(81).to_csv(tmp_path / "a.csv", index=False)
    assert design.identity() != identity


class SomeColumns(Reader):
    columns: list[str]

    def read(self, file):
        return pd.read_csv(file.path)[self.columns]


def test_planted_signals_go_on_what_the_named_reader_reads(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((40, 3)), columns=["a", "b", "c"])
    table.to_csv(tmp_path / "a.csv", index=False)
    design = Planted(data=str(tmp_path / "a.csv"), signals=1)
    assert len(simulate(design).truth) == 3
    assert len(simulate(design.replace(reader=SomeColumns(columns=["a", "c"]))).truth) == 2


@pytest.mark.parametrize("name", ["tied", "untied"])
def test_marginal_tests_are_coxphs_score_tests(name):
    data = oracle(name)
    cohort = Cohort.of(Covariates.plain(data["x"]), Outcome(data["time"], data["event"] == 1))
    np.testing.assert_allclose(marginal_p_values(cohort), data["score_tests"], rtol=1e-6)


def test_marginal_tests_adjust():
    made = simulate(Block(n=2000, p=40, size=40, signals=1, effect=1, placement="first"))
    X = made.covariates.values
    assert marginal_p_values(Cohort.of(Covariates.plain(X[:, 1:]), made.outcome)).max() < 1e-6
    assert marginal_p_values(Cohort.of(Covariates.plain(X[:, 1:]), made.outcome, X[:, :1])).min() > 1e-3


def test_the_paper_has_72_settings():
    assert len({setting.design() for setting in paper.settings()}) == 72


def test_hazards_cross_and_frailty_dilutes():
    def slopes(**changes):
        design = AR1(n=20_000, p=1, signals=1, signs="positive", effect=1.0, censoring=0, **changes)
        made = design.simulate(np.random.default_rng(0))
        X, time = made.covariates.values, made.outcome.time
        turn = np.median(time)
        late = time > turn
        early = CoxLasso(0).fit(X, Outcome(np.minimum(time, turn), ~late).structured())
        return early.coef_[0], CoxLasso(0).fit(X[late], made.outcome.take(late).structured()).coef_[0]

    assert slopes(late_effect=-0.5) == pytest.approx((1, -0.5), abs=0.05)
    early, late = slopes(frailty=1.5)
    assert 0.3 < late < early < 0.8


def test_skew_and_gaps_change_what_is_seen_but_not_the_outcome():
    plain = Mixed(n=2000, p=9, signals=3)
    before, after = (
        design.simulate(np.random.default_rng(0))
        for design in (plain, plain.replace(skew=0.5, missing=0.2, missing_by="outcome"))
    )
    assert np.array_equal(before.outcome.time, after.outcome.time)
    np.testing.assert_allclose(after.covariates.values[:, 0], np.exp(0.5 * before.covariates.values[:, 0]))
    assert np.array_equal(after.covariates.values[:, 1:4], before.covariates.values[:, 1:4])
    assert np.array_equal(after.gaps[:, 2], after.gaps[:, 3])  # the levels of one categorical
    assert after.gaps.mean() == pytest.approx(0.2, abs=0.01)
    assert after.gaps[~after.outcome.event].mean() == pytest.approx(0.08, abs=0.015)
