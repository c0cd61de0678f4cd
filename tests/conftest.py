import os

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ["JAXTS_CACHE_DIR"] = ""  # Tests patch the code, which a cached program would not follow.

import jax
import numpy as np
import pytest

import jaxts

jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def prices():
    """The last 301 days of the shipped rates, so that most fits share one compiled program."""
    from support.data import SAMPLE_FILE

    return jaxts.read_series(SAMPLE_FILE).iloc[-301:]


@pytest.fixture(scope="session")
def returns(prices):
    return jaxts.transforms.log_returns(prices, percent=True, demean=True)


@pytest.fixture(scope="session")
def one_fit(prices, returns):
    model = jaxts.models.StochasticVolatility()
    return jaxts.fit(model, returns["JPY"], original=prices["JPY"])


@pytest.fixture(scope="session")
def many_fit(prices):
    """Three series, of which the second starts late and the third ends early."""
    levels = prices[["JPY", "USD", "GBP"]].copy()
    levels.iloc[:40, 1] = levels.iloc[-5:, 2] = np.nan
    y = jaxts.transforms.log_returns(levels, percent=True, demean=True)
    return jaxts.fit(jaxts.models.StochasticVolatility(), y, original=levels)
