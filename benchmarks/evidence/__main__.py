"""Regenerate the research tables of the docs, or check that they are up to date.

    python -m benchmarks.evidence [NAME...] [--check] [--stores DIR]

Each name is a module of this package. Its `doc_tables(folder)` returns the tables' text, and keeps
the stores of its runs in `folder`, where the other modules can reuse them.
"""

import argparse
import difflib
import importlib
import re
import sys
import tempfile
from pathlib import Path

from benchmarks.pages import rewrite, split_at_table

NAMES = [
    "annuities",
    "auto",
    "bohk_rau",
    "causes",
    "comparisons",
    "confidence_sets",
    "last_age",
    "library",
    "own_data",
    "plausibility",
    "portfolios",
    "real_time",
    "recommendations",
    "regimes",
    "replication",
    "shocks",
    "small_populations",
    "ungrouping",
    "world",
]
_EXACT = {"replication", "ungrouping", "world"}  # their figures are the same on every processor
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?")


def nearly_equal(computed: str, shown: str) -> bool:
    """Tell whether two tables differ only in bold type, and in figures by 1% or in the last digit.

    The BIC and the samplers choose among near ties, and the choice depends on the processor.
    """
    texts = [text.replace("*", "").replace(",", "") for text in (computed, shown)]
    if _NUMBER.split(texts[0]) != _NUMBER.split(texts[1]):
        return False
    for new, old in zip(*map(_NUMBER.findall, texts), strict=True):
        last_digit = 10.0 ** -len(new.partition(".")[2])
        if abs(float(new) - float(old)) > max(0.01 * abs(float(new)), 1.5 * last_digit):
            return False
    return True


def check(page: Path, tables: dict[str, str], *, exact: bool) -> bool:
    """Tell whether a page shows these tables, and print the lines of those that differ."""
    is_current = True
    for mark, computed in tables.items():
        _, shown, _ = split_at_table(page, mark)
        if computed != shown and (exact or not nearly_equal(computed, shown)):
            lines = shown.splitlines(), computed.splitlines()
            print(
                *difflib.unified_diff(*lines, f"{page.name}: {mark}", "computed", lineterm=""),
                sep="\n",
            )
            is_current = False
    return is_current


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks.evidence", description=__doc__.split("\n")[0]
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {', '.join(NAMES)}")
    parser.add_argument("--check", action="store_true", help="only compare; exit 1 on a difference")
    parser.add_argument("--stores", type=Path, metavar="DIR", help="keep and resume the runs here")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in NAMES]:
        parser.error(f"no tables are named {unknown[0]}; choose from {', '.join(NAMES)}")
    exit_code = 0
    with tempfile.TemporaryDirectory() as temporary:
        for name in options.names or NAMES:
            module = importlib.import_module(f"benchmarks.evidence.{name}")
            for page, tables in module.doc_tables(options.stores or Path(temporary)).items():
                if not options.check:
                    rewrite(page, tables)
                    outcome = "rewritten"
                elif check(page, tables, exact=name in _EXACT):
                    outcome = "up to date"
                else:
                    outcome, exit_code = "out of date", 1
                print(f"{name} in {page.name}: {outcome}", flush=True)
    return exit_code


if __name__ == "__main__":
    sys.exit(main())
