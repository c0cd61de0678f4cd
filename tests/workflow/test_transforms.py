import numpy as np
import pandas as pd
import pytest

from jaxts import transforms

MONTHS = pd.date_range("2020-01-01", periods=6, freq="MS", name="date")


def test_log_returns_keep_names_and_span_one_period():
    prices = pd.Series([1.0, 2.0, 4.0, 8.0, 4.0, 4.0], MONTHS, name="p").drop(MONTHS[2])
    expected = pd.Series(np.log([2, np.nan, np.nan, 0.5, 1]), MONTHS[1:], name="p")
    pd.testing.assert_series_equal(transforms.log_returns(prices), expected, check_freq=False)
    table = transforms.log_returns(prices.to_frame(), percent=True)
    pd.testing.assert_frame_equal(table, 100 * expected.to_frame(), check_freq=False)


def test_each_series_is_demeaned_by_itself():
    returns = transforms.log_returns(np.exp([[0, 0], [1, 5], [4, 6]]), demean=True)
    np.testing.assert_allclose(returns, [[-1, 2], [1, -2]])


def test_a_price_that_is_not_positive_is_named():
    with pytest.raises(ValueError, match="'p' at 2020-03-01: -99 is not positive"):
        transforms.log_returns(pd.Series([1, 2, -99, 3, 4, 5], MONTHS, name="p"))


def test_block_means_count_absent_days_and_drop_the_remainder():
    days = pd.Series(np.arange(23.0), pd.date_range("2024-01-01", periods=23)).drop(
        pd.Timestamp("2024-01-08")
    )
    weeks = transforms.block_means(days, 7)
    assert weeks.tolist() == [3, 10.5, 17]
    assert weeks.index.day.tolist() == [1, 8, 15]
    assert transforms.block_means(days, 7, min_count=7).isna().tolist() == [False, True, False]


@pytest.mark.parametrize("size", [0, 2.5, 7])
def test_bad_blocks_are_refused(size):
    with pytest.raises(ValueError, match=r"size|block"):
        transforms.block_means(np.arange(6.0), size)
