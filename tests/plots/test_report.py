"""The report, and text from a file that must stay text."""

import csv
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from support.toy import NormalMean

import jaxts
from jaxts.cli import main

NAMES = ["<script>alert(1)</script>", "=cmd|' /C calc'!A0", r"$\frac{$ ../x"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_page_has_every_part_and_needs_no_other_file(one_fit, tmp_path):
    page = Page(one_fit.report(tmp_path / "report.html"))
    for words in (
        "The chains have converged",
        "normal with mean 0 and sd 100",
        f"{one_fit.summary().loc['phi', 'mean']:.4g}",
        "Residual checks",
        "in the original units",
    ):
        assert words in page.text
    links = [x for _, found in page.tags for name, x in found.items() if name in ("src", "href")]
    assert len(links) == 4
    assert all(link.startswith("data:image/png") for link in links)

    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("the rest needs Chromium")
    flags = (
        "headless disable-gpu disable-background-networking disable-component-update disable-sync"
    )
    flags += " no-first-run dump-dom" + " no-sandbox" * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'b'}",
    ]
    shown = subprocess.run(
        [*command, (tmp_path / "report.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    assert Page(shown.stdout).text.split() == page.text.split()


def test_many_series_stay_readable_and_a_poor_fit_says_so():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 40))).rename(columns={0: NAMES[0]})
    with pytest.warns(jaxts.ConvergenceWarning):
        fit = jaxts.fit(NormalMean(laziness=0.999), y)
    assert "max R-hat" in repr(fit)
    assert "<script" not in fit._repr_html_()
    page = Page(fit.report())
    assert "Do not rely on these results" in page.text
    assert NAMES[0] in page.text
    assert "script" not in dict(page.tags)


@pytest.mark.slow
def test_names_stay_text_in_every_file(tmp_path, capsys):
    values = np.random.default_rng(0).normal(size=(40, 3)).cumsum(axis=0)
    pd.DataFrame(values, columns=NAMES).rename_axis("@t").to_csv(tmp_path / "data.csv")
    flags = ["--covariate", NAMES[2], "--out", str(tmp_path / "out"), "--json"]
    assert main(["fit", "dlm", str(tmp_path / "data.csv"), *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [row["series"] for row in printed["summary"][::2]] == NAMES[:2]
    assert all(re.fullmatch(r"\w+\.\w+", path.name) for path in (tmp_path / "out").iterdir())
    for path in (tmp_path / "out").glob("*.csv"):
        cells = {cell for row in csv.reader(path.read_text().splitlines()) for cell in row}
        assert f"'{NAMES[1]}" in cells
        assert not [cell for cell in cells if re.match(r"[=@+]|-\D", cell)]
    page = Page((tmp_path / "out" / "report.html").read_text())
    assert "script" not in dict(page.tags)
    fit = jaxts.load(tmp_path / "out" / "fit.nc")
    for name in fit._posterior.states:
        fit.plot(name).savefig(tmp_path / "state.png")
