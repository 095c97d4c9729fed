"""Check that tailscore and its peers agree, then print how their speeds compare.

python benches/run.py [--quick | --write docs/benchmarks.md] [section ...]
"""

import argparse
import importlib
from pathlib import Path

import tailscore as ts
from harness import Report


def main() -> None:
    files = sorted(Path(__file__).parent.glob("bench_*.py"))
    sections = [file.stem.removeprefix("bench_") for file in files]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", nargs="*", help=f"any of {', '.join(sections)}; default all")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="tiny sizes; the ratios mean nothing")
    mode.add_argument("--write", type=Path, metavar="PAGE", help="replace the page's tables")
    arguments = parser.parse_args()
    ts.show_config()
    report = Report(quick=arguments.quick)
    for section in arguments.section or sections:
        importlib.import_module(f"bench_{section}").run(report)
        if page := arguments.write:
            page.write_text(report.written_into(page.read_text("utf-8")), "utf-8")
    print(f"\nTargets missed: {'; '.join(report.missed) or 'none'}")


if __name__ == "__main__":
    main()
