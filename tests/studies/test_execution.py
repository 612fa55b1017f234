"""Real processes, real clusters on the loopback interface, and real signals."""

import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress

import pandas as pd
import pytest
from distributed import Client, LocalCluster

from koxkit.errors import StoreError
from koxkit.studies import Study, StudyResults

RESULTS = 72  # enough that a blow always lands before the end
STUDY = """
replications = 36
seed = 3
[[designs]]
name = "ar1"
n = 80
p = 7
signals = 5
[methods]
lasso = "lasso"
plugin = {sampler = {name = "gaussian", construction = "sdp"}, statistic = {name = "lcd", alpha = "noise"}}
"""


def study_file(folder):
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    return Study.load(study_file(folder)).run(folder).replications.drop(columns="seconds")


@pytest.fixture
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as running:
        yield running


def assert_same(folder, serial):
    results = StudyResults(folder)
    assert not results.notes
    pd.testing.assert_frame_equal(results.replications.drop(columns="seconds"), serial)
    with closing(sqlite3.connect(folder / "study.sqlite")) as db:
        assert db.execute("SELECT count(*) FROM results").fetchone() == (RESULTS,)


def stored(folder):
    with suppress(StoreError):
        return StudyResults(folder).replications
    return []


def rows_so_far(folder):
    """Far cheaper than opening the results, which would take a core from the study."""
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{folder}/study.sqlite?mode=ro", uri=True)) as db:
        return db.execute("SELECT count(*) FROM results").fetchone()[0]
    return 0


def wait_for_some(folder):
    deadline = time.monotonic() + 180
    while rows_so_far(folder) < 6 or len(stored(folder)) < 6:
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_two_processes(tmp_path, serial):
    Study.load(study_file(tmp_path)).run(tmp_path, n_jobs=2)
    assert_same(tmp_path, serial)


def test_dask_by_client_and_by_address_with_a_worker_killed(tmp_path, serial, cluster):
    with Client(cluster) as client:
        Study.load(study_file(tmp_path)).run(tmp_path / "whole", scheduler=client)
        victim = next(iter(client.run(os.getpid).values()))
    assert_same(tmp_path / "whole", serial)

    seen = []

    def kill():
        wait_for_some(tmp_path)
        os.kill(victim, signal.SIGKILL)
        seen.append(len(stored(tmp_path)))

    killer = threading.Thread(target=kill)
    killer.start()
    Study.load(study_file(tmp_path)).run(tmp_path, scheduler=cluster.scheduler_address)
    killer.join()
    assert seen[0] < RESULTS
    assert_same(tmp_path, serial)


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_driver_resumes_and_a_second_is_refused(tmp_path, serial, blow):
    file = study_file(tmp_path)
    command = [sys.executable, "-m", "koxkit", "study", "run", file, "--out", tmp_path, "--jobs", "2"]
    driver = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_for_some(tmp_path)
        with pytest.raises(StoreError, match="in use by another run"):
            Study.load(file).run(tmp_path)
        (os.killpg if blow == signal.SIGINT else os.kill)(driver.pid, blow)  # Ctrl-C reaches the whole group
        said = driver.communicate(timeout=120)[1]  # the pipe closes only once the workers have gone too
    finally:
        with suppress(ProcessLookupError):
            os.killpg(driver.pid, signal.SIGKILL)
    if blow == signal.SIGINT:
        assert driver.returncode == 130
        assert "run the same command to resume" in said
        assert "Traceback" not in said
    before = stored(tmp_path)
    assert 6 <= len(before) < RESULTS
    after = Study.load(file).run(tmp_path).replications
    assert len(before.merge(after)) == len(before)  # their timings too, so none was computed again
    assert_same(tmp_path, serial)
