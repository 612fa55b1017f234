"""A table of doubles by column is used where it lies, and never written to."""

import numpy as np
import pytest

from koxkit.data.preparation import prepare
from tests.helpers import simulated


@pytest.mark.parametrize(("exclude", "is_shared"), [([], True), ([3], False)])
def test_the_cohort_has_the_users_values_whether_or_not_it_shares_their_memory(exclude, is_shared):
    X, y = simulated()[:2]
    X = np.asfortranarray(X)
    values = prepare(X, y, {"exclude": exclude}).covariates.values
    np.testing.assert_array_equal(values, np.delete(X, exclude, axis=1))
    assert np.shares_memory(values, X) or not is_shared
    assert X.flags.writeable
    assert not values.flags.writeable
