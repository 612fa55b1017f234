"""Workers that die, and clusters that are empty or vanish. All are our own, on the loopback interface."""

import os
import subprocess
import sys
import threading
import time

import pytest
from distributed import Client, LocalCluster

from koxkit.methods import Marginal
from koxkit.runtime import cluster as clusters
from koxkit.studies import Study
from koxkit.studies.designs import AR1
from tests.helpers import LOOPBACK

STUDY = 'replications = {}\n[[designs]]\nname = "ar1"\nn = 60\np = 20\n[methods]\nm = "{}"\n'


def with_a_killer():
    class Deadly(Marginal):
        def select(self, cohort, level, rng):
            if len(cohort.outcome) == 50:
                os._exit(1)
            time.sleep(0.5)  # so that it is running when its neighbour strikes
            return super().select(cohort, level, rng)

    designs = [AR1(n=n, p=5, signals=2) for n in (60, 50)]
    return Study(designs, {"plain": "marginal", "deadly": Deadly()}, replications=1, seed=0, agreement=False)


def assert_only_the_killer_failed(results):
    assert list(results.summary["failed"]) == [0, 0, 0, 1]
    assert list(results.summary["replications"]) == [1, 1, 1, 0]
    assert "'deadly' failed 1 time with WorkerDied: it killed its worker" in results.notes[1]


def test_on_joblib_only_what_kills_its_worker_fails(tmp_path):
    assert_only_the_killer_failed(with_a_killer().run(tmp_path, n_jobs=2))


def test_on_dask_only_what_kills_its_worker_fails(tmp_path):
    with LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster, Client(cluster) as client:
        assert_only_the_killer_failed(with_a_killer().run(tmp_path, scheduler=client))


def test_a_cluster_without_workers_says_so_and_waits_for_one(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(clusters, "_RECOUNT", 0.1)
    study = Study([AR1(n=60, p=5, signals=2)], {"m": "marginal"}, replications=2, seed=0)
    with LocalCluster(n_workers=0, processes=False, protocol="tcp://", **LOOPBACK) as cluster:
        threading.Timer(1.5, cluster.scale, [1]).start()
        results = study.run(tmp_path, scheduler=cluster.scheduler_address)
    assert "The Dask cluster has no workers" in capsys.readouterr().err
    assert list(results.summary["replications"]) == [2]


def test_a_lost_scheduler_gives_advice_and_no_traceback(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.format(3, "marginal"))
    serve = (
        "import time, distributed\n"
        f"cluster = distributed.LocalCluster(n_workers=0, **{LOOPBACK})\n"
        "print(cluster.scheduler_address, flush=True); time.sleep(200)"
    )
    with subprocess.Popen([sys.executable, "-c", serve], stdout=subprocess.PIPE, text=True) as scheduler:
        try:
            command = [sys.executable, "-m", "koxkit", "study", "run", "study.toml", "--out", "out", "--scheduler"]
            address = scheduler.stdout.readline().strip()
            with subprocess.Popen([*command, address], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as driver:
                assert "no workers" in next(line for line in driver.stderr if not line.endswith("...\n"))
                scheduler.kill()
                said = driver.communicate(timeout=100)[1]
        finally:
            scheduler.kill()
    assert driver.returncode == 2
    assert f"The connection to the Dask scheduler at '{address}' was lost. Restart it, then run again" in said
    assert "Traceback" not in said, said


@pytest.mark.parametrize(("method", "code"), [("cox-bh", 1), ("marginal", 0)])
def test_a_study_in_which_everything_failed_does_not_exit_0(cli, tmp_path, method, code):
    (tmp_path / "study.toml").write_text(STUDY.format(2, method))
    run = cli("study", "run", tmp_path / "study.toml", "--out", tmp_path / "out", "--jobs", 1)
    assert run.code == code
    assert ("every replication failed" in run.err) == bool(code)
