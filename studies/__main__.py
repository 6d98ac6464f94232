"""The command line of the studies."""

import argparse
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import linbc

from ._report import write_docs, write_report
from ._study import Section, Study, find, run_on_one_core

_PAGE = Path(__file__).parents[1] / "docs" / "studies.md"


def _parser(names: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m studies", description="Run studies, and write DIR/report.html. A stopped run goes on."
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(names)}; by default all")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for all results")
    parser.add_argument("--quick", action="store_true", help="run small versions, kept apart from the full ones")
    parser.add_argument("--fresh", action="store_true", help="discard the saved cases of these studies first")
    parser.add_argument("--tank", type=Path, metavar="FILE", help="tank.py, a further peer for the scanner study")
    parser.add_argument(
        "--docs",
        nargs="?",
        type=Path,
        const=_PAGE,
        metavar="PAGE",
        help="run only the studies named, and rewrite the sections of docs/studies.md whose studies are in DIR",
    )
    return parser


def _execute(studies: dict[str, Study], options: argparse.Namespace) -> None:
    out, quick = options.out, options.quick
    if unknown := [name for name in options.names if name not in studies]:
        raise linbc.InputError(f"there is no study {unknown[0]!r}: choose from {', '.join(studies)}")
    if options.tank and not (options.tank.is_file() and options.tank.suffix == ".py"):
        raise linbc.InputError(f"{options.tank} is not a Python file: give the path of tank.py, or leave --tank out")
    out.mkdir(parents=True, exist_ok=True)
    names = list(dict.fromkeys(options.names or ([] if options.docs else studies)))
    drawn: dict[str, Section | None] = {}
    together = [n for n in names if not (studies[n].missing() or getattr(studies[n].module, "ALONE", False))]
    if quick and not options.names and len(together) > 1:
        with ProcessPoolExecutor(min(os.cpu_count() or 1, 4), get_context("spawn")) as pool:
            done = pool.map(partial(run_on_one_core, out=out, fresh=options.fresh), together)
            for name, (said, drawn[name]) in zip(together, done, strict=True):
                print(f"{name}: {said}", flush=True)
    for name in (name for name in names if name not in drawn):
        print(f"{name}: ", end="", flush=True)
        print(studies[name].missing() or studies[name].run(out, quick, options.fresh, options.tank), flush=True)
    sections = [found for name, study in studies.items() if (found := drawn.get(name) or study.section(out, quick))]
    if options.docs:
        if not any(section.findings for section in sections):
            raise linbc.InputError(
                f"{out} holds no {'quick' if quick else 'full'} study: run them without --docs first"
            )
        write_docs(sections, [study.description()[0] for study in studies.values()], options.docs, quick)
        print(f"wrote {options.docs}")
    write_report(sections, out / "report.html", quick)
    print(f"wrote {out / 'report.html'}")


def main(arguments: Sequence[str] | None = None) -> int:
    studies = find()
    options = _parser(list(studies)).parse_args(arguments)
    try:
        _execute(studies, options)
    except (linbc.InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nstopped: the same command goes on from the last saved case", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
