import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxts
from jaxts.cli import main

PREPARE = ["--transform", "log-returns", "--percent", "--demean"]


@pytest.fixture
def file(prices, tmp_path):
    prices.to_csv(tmp_path / "rates.csv")
    return tmp_path / "rates.csv"


def run(*arguments):
    return main([str(argument) for argument in arguments])


def test_one_column_from_file_to_forecast(file, tmp_path, one_fit, capsys):
    out = tmp_path / "new" / "out"
    assert run("fit", "sv", file, "--column", "JPY", *PREPARE, "--out", out) == 0
    assert "ess_bulk" in capsys.readouterr().out
    assert {path.name for path in out.iterdir()} == {
        "fit.nc",
        "summary.csv",
        "states.csv",
        "states.png",
        "trace.png",
    }
    pd.testing.assert_frame_equal(
        pd.read_csv(out / "summary.csv", index_col=0), one_fit.summary(), rtol=1e-6
    )

    assert run("forecast", out, "--horizon", 6, "--above", 165, "--out", out) == 0
    assert "2025-01-08" in capsys.readouterr().out
    table, expected = pd.read_csv(out / "forecast.csv"), one_fit.forecast(6)
    np.testing.assert_allclose(table["50%"], expected.summary("original")["50%"])
    np.testing.assert_allclose(table["p_above"], expected.probability_above(165, "original"))


@pytest.mark.slow
def test_many_columns_with_priors(file, tmp_path):
    flags = ["--phi", "0.95", "--sigma2", "InverseGamma(3, 0.1)", "--start", "mean", "--quiet"]
    assert (
        run(
            "fit",
            "sv",
            file,
            "--column",
            "USD",
            "--column",
            "GBP",
            *PREPARE,
            *flags,
            "--out",
            tmp_path,
        )
        == 0
    )
    fit = jaxts.load(tmp_path / "fit.nc")
    assert (fit.model.phi, fit.model.sigma2.rate, fit.model.start) == (0.95, 0.1, "mean")
    state = pd.read_csv(tmp_path / "states.csv", index_col=[0, 1, 2]).loc["volatility"]
    np.testing.assert_allclose(state.loc["GBP", "sd"], fit.state("volatility", series="GBP")["sd"])

    assert (
        run(
            "forecast",
            tmp_path / "fit.nc",
            "--quantity",
            "volatility",
            "--below",
            0.3,
            "--out",
            tmp_path,
        )
        == 0
    )
    table = pd.read_csv(tmp_path / "forecast.csv", index_col=[0, 1])
    np.testing.assert_allclose(
        table.loc["GBP", "p_below"], fit.forecast(20).probability_below(0.3, "volatility")["GBP"]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit sv nowhere.csv --out out", "nowhere.csv: No such file"),
        ("fit sv rates.csv --column EUR --out out", "no column 'EUR'"),
        ("fit sv rates.csv --phi 1.5 --out out", "phi is fixed at 1.5"),
        ("fit sv rates.csv --mu Gauss(0,1) --out out", "Gauss is not"),
        ("fit sv rates.csv --num-draws 0 --out out", "num_draws"),
        ("fit sv rates.csv --out rates.csv/out", "not a folder"),
        ("fit sv rates.csv --out .", "summary.csv already exists"),
        ("fit sv summary.csv --out . --overwrite", "summary.csv cannot be replaced"),
        ("forecast rates.csv", "not a saved fit"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(file, arguments, message, monkeypatch, capsys):
    monkeypatch.chdir(file.parent)
    file.with_name("summary.csv").write_bytes(file.read_bytes())
    before = {path: path.read_bytes() for path in file.parent.iterdir()}
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert {path: path.read_bytes() for path in file.parent.iterdir()} == before


def test_help_needs_no_jax():
    command = [sys.executable, "-X", "importtime", "-m", "jaxts", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "forecast" in result.stdout
    assert " jax\n" not in result.stderr
