"""The examples and the manual's Python snippets run as written."""

import re
import runpy
import sys
import warnings

import matplotlib.pyplot as plt
import pytest
from support.data import ROOT, shared_file
from support.monte_carlo import MAX_Z

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FIRST_READ = ("README.md", "fitting.md")


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        plt.close("all")
        assert list(tmp_path.glob("out/*/*.png"))
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name in FIRST_READ else pytest.mark.slow)
        for page in PAGES
        if snippets(page)
    ],
)
def test_snippets(page, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    with warnings.catch_warnings(record=True) as caught:
        for snippet in snippets(page):
            exec(compile(snippet, page.name, "exec"), namespace)
    plt.close("all")
    assert not [warning for warning in caught if "jaxts" in warning.filename]


@pytest.mark.slow
def test_exchange_rates(run_example):
    assert "4 series of 2,560 periods" in run_example("exchange_rates.py")


@pytest.mark.slow
def test_ozone_on_simulated_data(run_example):
    output = run_example("ozone.py")
    assert "simulated" in output
    assert "true posterior" in output


@pytest.mark.slow
def test_ozone_on_the_papers_data(run_example):
    output = run_example(
        "ozone.py", shared_file("data/ozone_mexico_city_daily.csv"), "--exchange-2008"
    )
    assert re.search(r"NE +mu +-2.864", output)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file", "on_simulated", "on_real"),
    [
        ("co2.py", "co2_mauna_loa", "2000-12-01", r"2000-12-01 +368\."),
        ("mexico.py", "mexico_inflation_monthly", "1982-01-01 +level", "1976-09-01 +level"),
        ("puerto_rico.py", "puerto_rico_monthly", "2009-07-01 +level", "2005-09-01 +level"),
    ],
)
@pytest.mark.parametrize("is_real", [False, True])
def test_dlm_examples(run_example, name, file, on_simulated, on_real, is_real):
    output = run_example(name, *([shared_file(f"data/{file}.csv")] if is_real else []))
    assert re.search(on_real if is_real else on_simulated, output)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file", "expected"),
    [
        ("counts.py", None, "Data: simulated at"),
        ("counts.py", "polio_us", r"ML +mu\nmu +1\.3333"),
        ("counts.py", "earthquakes", r"ML +mu\nmu +19\.364"),
        ("durations.py", None, "Data: simulated"),
        ("durations.py", "ibm_trade_durations", "1 series of 3,534 periods"),
        ("student_volatility.py", None, "InverseGammaVolatility fitted"),
    ],
)
def test_pitt_walker_examples(run_example, name, file, expected):
    output = run_example(name, *([shared_file(f"data/{file}.csv")] if file else []))
    assert re.search(expected, output)


@pytest.mark.slow
def test_the_ar_study_finds_the_closed_form(run_example):
    rows = re.findall(
        r"(?:Gibbs|Hastings) +(\S+) +(\S+) +(\S+) +\S+ +\S+\n", run_example("ar_study.py")
    )
    assert len(rows) == 16
    for mean, error, exact in (map(float, row) for row in rows):
        assert abs(mean - exact) < MAX_Z * error + 1e-3 * exact  # The table has four digits.
