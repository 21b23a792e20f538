"""Run every benchmark, or those named, each in a process of its own: python -m tests.benchmarks [NAME...]"""

import os
import subprocess
import sys
from pathlib import Path

HELPERS = ("models", "peers", "timing")
# Idle BLAS threads spin, which would count as CPU time.
ONE_BLAS_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
NAMES = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if path.stem not in HELPERS)

if unknown := [name for name in sys.argv[1:] if name not in NAMES]:
    sys.exit(f"No benchmark is named {unknown[0]}. Choose from: {', '.join(NAMES)}.")

failed = []
for name in sys.argv[1:] or NAMES:
    print(f"\n== {name}", flush=True)
    environment = os.environ | ({} if name == "command" else ONE_BLAS_THREAD)
    if subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"], env=environment).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
