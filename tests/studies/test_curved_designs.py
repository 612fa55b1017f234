import numpy as np
import pytest
from scipy import stats

from koxkit.cox import CoxLasso
from koxkit.errors import RecipeError
from koxkit.studies.designs import AR1, Mixed, Planted

LARGE = AR1(n=6000, p=6, rho=0.0, signals=2, placement="first", signs="positive", effect=0.5)


def simulate(design):
    return design.simulate(np.random.default_rng(0))


def coefficients(terms, made):
    return CoxLasso(0).fit(terms, made.outcome.structured()).coef_


@pytest.mark.parametrize(
    ("changes", "trend", "square", "product"),
    [
        ({"shape": "u"}, 0, 0.5 / 2**0.5, 0),
        ({"shape": "j"}, 0.5 / 2**0.5, 0.25, 0),
        ({"interaction": 1.0}, 0, 0, 0.5),
        ({"interaction": 0.36}, 0.4, 0, 0.3),
    ],
)
def test_cox_regression_recovers_the_shapes_and_finds_the_derived_features_null(changes, trend, square, product):
    made = simulate(LARGE.replace(derived=4, **changes))
    X = made.covariates.values
    terms = np.column_stack([X[:, :2], X[:, :2] ** 2, X[:, 0] * X[:, 1], X[:, 2:]])
    expected = [trend, trend, square, square, product, 0, 0, 0, 0]
    np.testing.assert_allclose(coefficients(terms, made), expected, atol=0.07)
    source = X[:, 0] * X[:, 1] if product else X[:, 0] ** 2
    assert np.corrcoef(source, X[:, 2])[0, 1] == pytest.approx(0.5**0.5, abs=0.03)
    assert made.truth.tolist() == [True] * 2 + [False] * 4


def test_an_odd_signal_has_a_partner_too():
    made = simulate(LARGE.replace(signals=3, interaction=1.0))
    X = made.covariates.values
    np.testing.assert_allclose(coefficients(X[:, [0, 0, 1]] * X[:, [1, 2, 2]], made), [0.5, 0.5, 0], atol=0.06)


def test_plates_shift_the_measurements_and_act_on_the_hazard_only_if_asked():
    design = Mixed(n=2000, p=60, signals=0, plates=2, censoring=0)
    plain = simulate(design.replace(plates=None)).covariates.values
    for effect, acts in ((None, False), (2.0, True)):
        made = simulate(design.replace(plate_effect=effect))
        shifts = made.covariates.values - plain * 0.5**0.5
        on_first = np.isclose(shifts[:, 0], shifts[0, 0])
        assert on_first.sum() == 1000
        assert np.array_equal(made.covariates.values[:, 1:4], plain[:, 1:4])
        assert (stats.ranksums(made.outcome.time[on_first], made.outcome.time[~on_first]).pvalue < 0.001) == acts


def test_a_law_is_claimed_only_where_it_holds():
    small = LARGE.replace(n=50)
    assert simulate(small.replace(shape="j", interaction=0.5)).covariates.law is not None
    for changes in ({"derived": 1}, {"plates": 3}, {"derived": 1, "signals": 0, "interaction": 1.0, "shape": "u"}):
        assert simulate(small.replace(**changes)).covariates.law is None


def test_real_covariates_get_curves_only_on_measurements_and_stay_as_they_were():
    design = Planted(data="veteran", signals=2, shape="u")
    before = design.covariates().values.copy()
    made = simulate(design.replace(derived=1, plates=4))
    assert all(len(np.unique(column)) > 10 for column in before.T[made.truth[made.covariates.groups]])
    assert np.array_equal(design.covariates().values, before)
    with pytest.raises(RecipeError, match="3 measurements, too few for 4 signals"):
        simulate(design.replace(signals=4))
    with pytest.raises(RecipeError, match="1 null measurements, too few to derive 2"):
        simulate(design.replace(derived=2))


@pytest.mark.parametrize("changes", [{"plate_effect": 1.0}, {"interaction": 1.0, "signals": 1}])
def test_parameters_that_cannot_act_are_refused(changes):
    with pytest.raises(RecipeError, match="needs"):
        LARGE.replace(**changes)
