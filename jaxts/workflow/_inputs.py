"""Check a model and its data together, before any work is done."""

from typing import Any

import pandas as pd

from jaxts.mcmc._chain import check_count
from jaxts.mcmc._protocol import Model
from jaxts.workflow._calendar import is_regular
from jaxts.workflow._regressors import align_regressors
from jaxts.workflow._series import as_table, check_fittable, name_list, refuse


def check_seed(seed: int) -> None:
    """Raise ``ValueError`` unless the seed is a whole number that fits a key."""
    check_count("seed", seed, 0)
    if seed >= 2**63:
        raise ValueError(f"seed must be under 2**63, not {seed}.")


def fitted_together(model: Model, num_series: int) -> list[Any]:
    """An index into the series for each separate fit: a place, or one slice of them all."""
    return [slice(None)] if model.is_multivariate else list(range(num_series))


def prepare_inputs(model: Model, y: Any) -> tuple[Model, pd.DataFrame, bool, list[str]]:
    """The model with its regressors aligned, the data, whether they are one series, and doubts."""
    table, is_single = as_table(y)
    check_fittable(table)
    model = align_regressors(model, table)
    model._check_together(table.to_numpy(), list(table.columns))
    doubted: dict[str, list[Any]] = {}
    for name, column in table.items():
        for is_bad, complaint in model.check_values(column.to_numpy()):
            refuse(column.to_frame(), is_bad[:, None], complaint)
        try:
            for doubt in model.check_series(column.to_numpy()):
                doubted.setdefault(doubt, []).append(name)
        except ValueError as error:
            raise ValueError(f"Series {name!r}: {error}") from error
    doubts = [f"Series {name_list(names, most=5)}: {doubt}" for doubt, names in doubted.items()]
    if not is_regular(table.index):
        doubts.append(
            "The times are unevenly spaced. The rows are fitted as consecutive periods, and "
            "forecasts are labelled at the typical spacing."
        )
    return model, table, is_single, doubts
