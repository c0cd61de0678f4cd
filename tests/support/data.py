"""The shipped sample, and the real data beside the checkout, where there are any."""

import json
from pathlib import Path

import pytest

import jaxts

ROOT = Path(__file__).parents[2]
SAMPLE_FILE = ROOT / "examples" / "data" / "ecb_rates.csv"


def shared_file(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the repository")
    return path


def shared_series(name):
    return jaxts.read_series(shared_file(f"data/{name}.csv"))


def reference(name):
    return json.loads(shared_file("reference.json").read_text())[name]
