import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import psutil
import pymc as pm
import pytest

import zoo
from tests.zoo.workflow.toy import MODELS, Toy, exact_evidence, noise

ROOT = Path(__file__).parents[3]
QUIET = {"cores": 2, "progressbar": False}
SERIES = {name: noise(seed=seed, name=name) for seed, name in enumerate("abcd")}


def lines(log):
    return [line.split() for line in log.read_text().splitlines()] if log.exists() else []


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_every_cell_of_the_grid_has_its_own_evidence():
    study = zoo.Study(
        pd.DataFrame(SERIES)[["a", "b"]],
        MODELS,
        priors={"own": {}, "tight": {"variance": pm.InverseGamma.dist(30, 20)}},
        windows={"early": (None, "2020-03"), "late": ("2020-04", None)},
        random_seed=1,
    )
    table = study.run(**QUIET)
    assert len(table) == 16
    for (name, window, prior, model), row in table.iterrows():
        y = SERIES[name].loc[:"2020-03"] if window == "early" else SERIES[name].loc["2020-04":]
        residuals = y - (model == "echo") * 0.5 * y.shift(fill_value=0)
        assert abs(row.log_ml - exact_evidence(residuals, *((30, 20) if prior == "tight" else ()))) < 5 * row.se < 0.05
    assert table["probability"].groupby(["series", "window", "prior"]).sum().tolist() == pytest.approx([1] * 8)
    model, idata = study.load("b", "late", "tight", "echo")
    assert model.evidence(idata).log_ml == pytest.approx(table["log_ml"]["b", "late", "tight", "echo"], abs=0.05)
    with pytest.raises(ValueError, match="8 tasks match"):
        study.load("a")


def test_results_depend_on_neither_the_executor_nor_the_other_tasks():
    local = zoo.Study(SERIES, MODELS, random_seed=1).run(**QUIET)
    with ThreadPoolExecutor(3) as threads:
        fewer = zoo.Study(SERIES["c"], MODELS, random_seed=1).run(threads, progressbar=False)
    pd.testing.assert_frame_equal(fewer, local.loc[["c"]], check_exact=True)
    assert not zoo.Study(SERIES["c"], MODELS, random_seed=2).run(**QUIET).equals(fewer)


def test_a_rerun_does_only_what_changed(tmp_path):
    log, folder, y = tmp_path / "log", tmp_path / "study", noise()

    def fits(y=y, model=Toy, draws=500, **options):
        before = len(lines(log))
        zoo.Study(y, {"m": model}, fit={"log": str(log), "draws": draws}, folder=folder, **options).run(**QUIET)
        return len(lines(log)) - before

    def scaled(factor):
        return {"p": {"variance": lambda name: factor * pm.InverseGamma("raw", 3, 2)}}

    assert (fits(), fits()) == (1, 0)
    for path in (folder / "tasks").glob("*.nc"):
        path.write_bytes(path.read_bytes()[:100])
    assert (fits(), fits()) == (1, 0)
    assert fits(y + 1e-9) == fits(y.shift(1, "D")) == fits(model=MODELS["echo"]) == fits(draws=600) == 1
    assert (fits(random_seed=3), fits(random_seed=3)) == (1, 0)
    assert (fits(priors=scaled(1.0)), fits(priors=scaled(1.0)), fits(priors=scaled(1.1))) == (1, 0, 1)
    (folder / "study.json").write_text(json.dumps({"regime_zoo_study_format": 2, "seed": 0}))
    with pytest.raises(ValueError, match="Upgrade"):
        fits()


def test_failures_stop_nothing_else():
    series = {name: noise(name=name) for name in ("dies", "a", "raises", "b")} | {"short": noise(5)}
    with pytest.warns(zoo.ReliabilityWarning, match="3 of 5 tasks failed"):
        table = zoo.Study(series, {"m": Toy}).run(**QUIET).droplevel([1, 2, 3])
    assert table["reliable"].tolist() == table["log_ml"].notna().tolist() == [False, True, False, True, False]
    assert "died" in table["error"]["dies"]
    assert table["error"]["raises"] == "FloatingPointError: no luck"
    assert "Too few" in table["error"]["short"]
    assert not multiprocessing.active_children()


def test_mistakes_are_refused_before_any_work():
    with pytest.raises(ValueError, match=r"'varience', which no model has.*variance"):
        zoo.Study(noise(), MODELS, priors={"p": {"varience": pm.HalfNormal.dist()}})
    with pytest.raises(TypeError, match="functions of the data"):
        zoo.Study(noise(), {"m": Toy(noise())})
    with pytest.raises(ValueError, match="random_seed"):
        zoo.Study(noise(), MODELS, fit={"random_seed": 1})
    with pytest.raises(TypeError, match="cores="):
        zoo.Study(noise(), MODELS).run(4)


def slow_study(folder, name="study"):
    fit = {"pause": 0.4, "log": str(Path(folder) / f"{name}.log")}
    return zoo.Study(SERIES, MODELS, fit=fit, folder=Path(folder) / name, random_seed=1)


def start(stack, *arguments):
    """Start Python in a process group of its own, which is killed when the stack closes."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    process = subprocess.Popen([sys.executable, *arguments], env=environment, start_new_session=True)
    stack.callback(process.wait)
    stack.callback(lambda: process.poll() is None and os.killpg(process.pid, signal.SIGKILL))
    return process


@pytest.fixture(scope="module")
def expected():
    return zoo.Study(SERIES, MODELS, random_seed=1).run(**QUIET)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["kill", "ctrl-c"])
def test_a_stopped_driver_leaves_no_process_and_resumes(tmp_path, expected, stop):
    log, tasks = tmp_path / "study.log", tmp_path / "study" / "tasks"
    code = f"from tests.zoo.workflow.test_study import *; slow_study({str(tmp_path)!r}).run(**QUIET)"
    # A shell has its background jobs ignore Ctrl-C.
    code = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler); {code}"
    with ExitStack() as stack:
        driver = start(stack, "-c", code)
        wait_for(lambda: len(list(tasks.glob("[!.]*.json"))) >= 2)
        driver.kill() if stop == "kill" else os.killpg(driver.pid, signal.SIGINT)
        driver.wait(60)
    wait_for(lambda: all(is_gone(line[0]) for line in lines(log)), 60)
    done, started = len(list(tasks.glob("[!.]*.json"))), len(lines(log))
    assert done < 8
    assert stop == "kill" or not list(tasks.glob(".*"))
    pd.testing.assert_frame_equal(slow_study(tmp_path).run(**QUIET), expected, check_exact=True)
    assert len(lines(log)) - started == 8 - done


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_results(tmp_path, expected):
    distributed = pytest.importorskip("distributed")
    log = tmp_path / "study.log"
    # Both kinds of node serve HTTP even without a dashboard, so that address is kept on loopback too.
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--no-nanny"]
    options += ["--nthreads", "1", "--local-directory", str(tmp_path)]
    with ExitStack() as stack:
        cluster = distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local)
        address = stack.enter_context(cluster).scheduler_address
        workers = [start(stack, "-m", "distributed.cli.dask_worker", address, *options) for _ in range(2)]
        wait_for(lambda: len(cluster.scheduler.workers) == 2)

        def kill_a_busy_worker():
            wait_for(lambda: any(int(line[0]) == workers[0].pid for line in lines(log)))
            workers[0].kill()

        killing = stack.enter_context(ThreadPoolExecutor(1)).submit(kill_a_busy_worker)
        table = slow_study(tmp_path).run(address, progressbar=False)
        killing.result()
    pd.testing.assert_frame_equal(table, expected, check_exact=True)
    assert {int(line[0]) for line in lines(log)} == {worker.pid for worker in workers}
    assert len(lines(log)) > 8  # the interrupted task ran twice
