"""Checks of plain arguments, and the limits past which a request is refused at once."""

import numbers
from typing import Any

# Each is well above real use. docs/files.md lists them.
MAX_FILE_BYTES = 256 * 2**20
MAX_CELLS = 20_000_000
MAX_COLUMNS = 20_000
# Ten times what a seasonal of weeks in a year needs. Time and memory grow with its square.
MAX_STATES = 500
MAX_DRAWS = 10**9


def check_count(name: str, value: object, minimum: int) -> None:
    """Raise ``ValueError`` unless the value is a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def check_states(count: int, remedy: str) -> None:
    """Raise ``ValueError`` if a model carries too many states or lags from one time to the next."""
    if count > MAX_STATES:
        raise ValueError(
            f"The model has {count:,} states, and the limit is {MAX_STATES:,}. {remedy}"
        )


def dtype_name(dtype: Any) -> str:
    """``"float32"`` or ``"float64"``, from any way of writing one; or else raise ``ValueError``."""
    name = getattr(dtype, "__name__", str(dtype))
    if name not in ("float32", "float64", "float"):
        raise ValueError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")
    return "float64" if name == "float" else name
