"""Recompute the papers' tables and figures, with the printed and the true values beside ours."""

import argparse
import importlib
import sys
from pathlib import Path

import jax

from reproduction.printed import PAPERS
from reproduction.report import Report


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m reproduction", description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"any of {', '.join(PAPERS)} (default: all)")
    parser.add_argument("--output", type=Path, default=Path("build/reproduction"), metavar="FOLDER")
    parser.add_argument("--quick", action="store_true", help="leave out the largest meshes")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.papers if name not in PAPERS]:
        parser.error(f"unknown paper {unknown[0]!r}; choose from {', '.join(PAPERS)}")

    jax.config.update("jax_enable_x64", True)
    try:
        report = Report(options.output, options.quick)
    except OSError as error:
        parser.error(f"cannot write to {options.output}: {error.strerror}")
    for name in options.papers or PAPERS:
        report.text(f"# {PAPERS[name]}")
        importlib.import_module(f"reproduction.{name}").reproduce(report)

    for miss in report.misses:
        print(f"Outside its tolerance: {miss}", file=sys.stderr)
    print(f"The report and its figures are in {options.output}.")
    return 1 if report.misses else 0


if __name__ == "__main__":
    sys.exit(main())
