"""Parsing the command line, and turning whatever goes wrong into one line and an exit status."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, NoReturn

from ..errors import AccuracyWarning
from . import demo, design, plot, profile, reconstruct, simulate
from .messages import complain
from .options import as_number

_COMMANDS = {
    "design": design,
    "simulate": simulate,
    "reconstruct": reconstruct,
    "profile": profile,
    "plot": plot,
    "demo": demo,
}
_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain(f"error: {message}; see {self.prog} --help")
        self.exit(_MISUSED)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="linbc",
        description="Recover the density inside a body from waves sent and recorded at its boundary.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"linbc {version('linbc')}")
    commands = parser.add_subparsers(required=True, title="commands")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.SUMMARY, description=module.SUMMARY, allow_abbrev=False)
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def _shielded(word: str) -> str:
    """argparse takes -1e-3 for a flag, but not with a space before it, which float() ignores."""
    return f" {word}" if word.startswith("-") and as_number(word) is not None else word


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        args = _parser().parse_args([_shielded(word) for word in (sys.argv[1:] if argv is None else argv)])
    except SystemExit as stop:
        return int(stop.code or 0)
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            complain(f"warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", AccuracyWarning)
            warnings.showwarning = show
            args.run(args)
    except KeyboardInterrupt:
        complain("interrupted")
        return _INTERRUPTED
    except MemoryError:
        complain("error: out of memory; ask for fewer modes, samples or noise levels, or use --chunks")
        return _FAILED
    except (ValueError, OverflowError, OSError, ImportError) as error:
        complain(f"error: {error}")
        return _FAILED
    return 0
