import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

SCRIPT = """
import signal, numpy as np, zoo
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell has its background jobs ignore it
y = np.random.default_rng(0).standard_normal(20_000)
if {fit}:
    def started(trace, draw):
        if draw.draw_idx == 5:
            print("running", flush=True)
    model = zoo.CPGARCH(y[:200], 1)
    model.fit(100_000, tune=100_000, chains=2, cores=2, callback=started, progressbar=False, var_names=["omega"])
else:
    filter_ = zoo.SBGARCH(y[:30], 2).filter()
    print("running", flush=True)
    filter_.update(y[30:]).save("state.nc")
"""


@pytest.mark.parametrize("fit", [True, False], ids=["fit", "filter"])
def test_ctrl_c_leaves_no_process_and_no_file(fit, tmp_path):
    command = [sys.executable, "-c", SCRIPT.format(fit=fit)]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            assert process.stdout.readline() == "running\n"
            time.sleep(0.3)
            children = psutil.Process(process.pid).children(recursive=True)
            assert len(children) >= 2 * fit
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            process.wait(120)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    survivors = psutil.wait_procs(children, 20)[1]
    assert [child for child in survivors if child.status() != psutil.STATUS_ZOMBIE] == []
    assert list(tmp_path.iterdir()) == []
