"""A folder of results that overwrites nothing unasked."""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jaxts.io._atomic import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_folder(folder: Path, names: Iterable[str], overwrite: bool, source: Path) -> None:
    """Fail before any work is done if these files cannot, or may not, be written."""
    nearest = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise ValueError(f"{nearest} is not a folder that can be written to. Choose another --out.")
    for path in (folder / name for name in names):
        if path.exists() and (path.is_dir() or (source.exists() and path.samefile(source))):
            raise ValueError(f"{path} cannot be replaced. Choose another --out.")
        if path.exists() and not overwrite:
            raise ValueError(f"{path} already exists. Choose another --out, or pass --overwrite.")


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table as CSV."""
    write_atomically(path, table.to_csv(float_format="%.10g").encode())


def write_figure(path: Path, figure: "Figure") -> None:
    """Write a figure as PNG, and close it."""
    import matplotlib.pyplot as plt

    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    plt.close(figure)
    write_atomically(path, image.getbuffer())
