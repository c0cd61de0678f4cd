"""Run a command, and turn a user's mistake into one line and an exit code."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from jaxts.cli._parser import build_parser

_BAD_INPUT = 2
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``jaxts`` with these arguments, by default the process's, and return its exit code."""
    argv = list(sys.argv[1:] if argv is None else argv)
    try:
        arguments = build_parser(argv).parse_args(argv)
        from jaxts.cli import _commands  # It loads JAX, which --help does not need.

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            getattr(_commands, arguments.command)(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as head, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, MemoryError) as error:
        is_about_file = isinstance(error, OSError) and error.filename is not None
        message = f"{error.filename}: {error.strerror}" if is_about_file else str(error)  # type: ignore[union-attr]
        print(f"jaxts: error: {message}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("jaxts: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"jaxts: warning: {message}", file=sys.stderr)
