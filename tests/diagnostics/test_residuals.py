import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from support.monte_carlo import MAX_Z, z_of_mean

from jaxts import diagnostics

pytestmark = pytest.mark.usefixtures("float64")


def test_the_tests_equal_those_of_scipy_and_statsmodels():
    pit = np.random.default_rng(0).beta(1.2, 1, 313)
    expected = stats.chisquare(np.histogram(pit, 20, (0, 1))[0])
    found = diagnostics.chi_square(np.append(pit, np.nan))
    np.testing.assert_allclose(found, (expected.statistic, 19, expected.pvalue))
    statistic, p_value = acorr_ljungbox(pit, [15]).iloc[0]
    found = diagnostics.portmanteau(np.append(np.nan, pit))
    np.testing.assert_allclose(found, (statistic, 15, p_value))


def test_gaps_leave_the_portmanteau_statistic_its_mean():
    rng = np.random.default_rng(0)
    residuals = np.where(rng.random((400, 2000)) < 0.3, np.nan, rng.normal(size=(400, 2000)))
    assert abs(z_of_mean(diagnostics.portmanteau(residuals).statistic, 15)) < MAX_Z


def test_bad_input():
    assert np.isnan(diagnostics.chi_square(np.array([0.2, 1.5])).p_value)
    with pytest.raises(ValueError, match="max_lag must be under"):
        diagnostics.portmanteau(np.arange(10.0))
