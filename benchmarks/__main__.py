import importlib
import os
import platform
import sys

from benchmarks.harness import THREADS, MissingDataError

CASES = [
    "regression",
    "claims",
    "extracts",
    "stacking",
    "scaling",
    "features",
    "pricing",
    "renewal",
    "claims_history",
    "whole_book",
    "proving_ground",
    "plans",
    "shapley",
    "fremtpl2",
    "health",
    "architectures",
    "additive",
    "overhead",
    "fork_server",
    "large",
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"There is no case {', '.join(unknown)}. Choose from: {' '.join(CASES)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, {THREADS} threads for every contender")
    for name in sys.argv[1:] or CASES:
        case = importlib.import_module(f"benchmarks.{name}")
        print(f"\n## {name}: {case.__doc__.splitlines()[0]}", flush=True)
        try:
            case.main()
        except MissingDataError as error:
            print(f"Skipped: {error}")
