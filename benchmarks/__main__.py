"""Run every benchmark, or the named ones: `make bench ARGS="fit national"`."""

import json
import sys
from importlib import import_module

from benchmarks.timing import in_own_process

NAMES = (
    "fit",
    "whole_command",
    "scale",
    "national",
    "cumulative",
    "week",
    "season",
    "large_folder",
    "planning",
    "concurrent_counts",
    "programme_page",
    "scrape",
    "scan",
    "sites",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    for name in sys.argv[1:] or NAMES:
        # A process each, so that one benchmark's imports and heap do not touch the next.
        _, figures = in_own_process(import_module(f"benchmarks.{name}").run)
        print(json.dumps({name: figures}, indent=2), flush=True)
