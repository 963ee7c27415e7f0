"""Runs the sections named on the command line, or all, and prints Markdown tables."""

import argparse
import importlib
import platform

import numpy as np

from benchmarks.timing import unit

SECTIONS = ("core", "crossings", "peers", "startup", "simulation", "large", "growth", "scans")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    sections = parser.parse_args().sections or SECTIONS
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    print(f"Python {platform.python_version()}, numpy {np.__version__}, E = {1e3 * unit():.2f} ms")
    for section in sections:
        module = importlib.import_module(f"benchmarks.{section}")
        print(f"\n{module.__doc__}\n\n| Work | Time (E) | Result |\n|---|---|---|")
        for work, cost, result in module.rows():
            shown = "" if cost is None else f"{cost:,.0f}" if cost >= 20 else f"{cost:.1f}"
            print(f"| {work} | {shown} | {result} |", flush=True)


if __name__ == "__main__":
    main()
