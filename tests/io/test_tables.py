import numpy as np
import pandas as pd
import pytest

import jaxts

CLEAN = "date,a,b\n2024-01-01,1.5,\n2024-01-02,-2e-1,3\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jaxts.read_series(path, **options)

    return read


def test_a_clean_file(read):
    table = read(CLEAN)
    np.testing.assert_array_equal(table, [[1.5, np.nan], [-0.2, 3]])
    assert list(table.index) == list(pd.date_range("2024-01-01", periods=2))
    assert (table.index.name, list(table)) == ("date", ["a", "b"])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n") + "\n,,,\n",
        CLEAN.replace("1.5,", '"1.5",N/A'),
        "date,a,b\n2024/01/02,-.2,3\n20240101,1.5,null\n",
    ],
)
def test_other_spellings_read_the_same(read, content):
    pd.testing.assert_frame_equal(read(content), read(CLEAN))


def test_time_may_be_numbers_or_absent(read):
    assert list(read("year,a\n1991,2\n1990,1\n").index) == [1990, 1991]
    assert read("a,b\n5,2\n3,1\n").to_numpy().tolist() == [[5, 2], [3, 1]]
    np.testing.assert_array_equal(read("a\n1\n\n2\n\n")["a"], [1, np.nan, 2])


def test_only_the_chosen_columns_must_be_numbers(read):
    content = "date,ticker,close\n2024-01-01,ABC,1\n2024-01-02,ABC,2\n"
    assert list(read(content, columns="close")) == ["close"]
    with pytest.raises(ValueError, match=r"no column 'Close'.*'ticker', 'close'"):
        read(content, columns=["Close"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data"),
        ("date,a\n", "no data"),
        ("date\n2024-01-01\n", "no column of values"),
        (CLEAN.partition("\n")[2], "line 1: this is data"),
        (CLEAN.replace("1.5", "abc"), "line 2, column 'a': 'abc' is not a number"),
        (CLEAN.replace("1.5", '"1,5"'), "'1,5' is not a number"),
        (CLEAN.replace("1.5", "inf"), "'inf' is not a number"),
        (CLEAN.replace("2024-01-02", "02/01/2024"), "line 3.*not a date with the year first"),
        (CLEAN.replace("2024-01-02", "2024-01-01"), "line 3.*a second time"),
        (CLEAN.replace(",3", ",3,4"), "line 3: 4 fields"),
        (CLEAN.replace(",b", ",a"), "2 columns named 'a'"),
        ("Daily rates\n" + CLEAN, "Remove titles"),
        (CLEAN.replace("a,", "año,").encode("latin-1"), "not UTF-8"),
    ],
)
def test_what_is_not_certain_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_running_number_is_the_time_and_no_series(tmp_path):
    path = tmp_path / "trades.csv"
    path.write_text("trade,wait\n" + "".join(f"{k},{k % 3}\n" for k in range(1, 13)))
    table = jaxts.read_series(path)
    assert (list(table), table.index.name, table.index[-1]) == (["wait"], "trade", 12)
