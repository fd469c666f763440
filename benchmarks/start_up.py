"""How long a new process takes: to print its help, and to run a filter the first time and later."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time

from skfilters_adaptive.filters._catalogue import all_filters

CALL = """
import numpy as np, skfilters_adaptive as sfa
footprint = [np.ones((3, 3))] * ("{0}" == "value_and_criterion")
sfa.{0}(np.arange(4096, dtype=np.uint16).reshape(64, 64), *footprint)
"""


def seconds(*arguments: str, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True
    )
    return time.perf_counter() - start


def main() -> None:
    print("\n| Process | Seconds |\n|---|---|")
    for label, arguments in {
        "python, importing NumPy": ("-c", "import numpy"),
        "skfilters-adaptive --help": ("-m", "skfilters_adaptive", "--help"),
        "skfilters-adaptive kuwahara --help": ("-m", "skfilters_adaptive", "kuwahara", "--help"),
    }.items():
        print(f"| {label} | {min(seconds(*arguments) for _ in range(5)):.2f} |")
    print("\n| Filter, uint16 | First process, s | Later process, s |\n|---|---|---|")
    for name in all_filters():
        with tempfile.TemporaryDirectory() as cache:
            first, later = (seconds("-c", CALL.format(name), NUMBA_CACHE_DIR=cache) for _ in "12")
        print(f"| {name} | {first:.1f} | {later:.1f} |", flush=True)


if __name__ == "__main__":
    main()
