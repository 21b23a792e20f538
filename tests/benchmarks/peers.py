"""Run a peer in a process of its own. `particles` is looked for in the Python that PARTICLES_PYTHON names."""

import io
import os
import subprocess
import sys

_PARTICLES = """
import sys, time, numpy as np, particles
from particles import state_space_models as ssm
model = ssm.Bootstrap(ssm=ssm.StochVol(mu=0.0, rho=0.98, sigma=0.15), data=np.loadtxt(sys.stdin))
particles.SMC(fk=model, N=10).run()
start = time.process_time(); particles.SMC(fk=model, N={count}).run(); print(time.process_time() - start)
"""


def peer(command, y):
    """Return what the peer prints when given the returns, or None if it is not installed."""
    try:
        text = "\n".join(map(str, y))
        return io.StringIO(subprocess.run(command, input=text, text=True, capture_output=True, check=True).stdout)
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"skipped {command[0]}:", (getattr(error, "stderr", None) or str(error)).strip().splitlines()[-2:])
        return None


def particles_rate(y, count):
    """Return the million particle steps a CPU second of the `particles` package's bootstrap filter, or None."""
    output = peer([os.environ.get("PARTICLES_PYTHON", sys.executable), "-c", _PARTICLES.format(count=count)], y)
    return count * len(y) / float(output.read()) / 1e6 if output else None
