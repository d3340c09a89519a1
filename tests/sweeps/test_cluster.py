"""Clusters whose machines lack jaxpark or have other code. Nothing here solves."""

import contextlib
import subprocess
import sys

import distributed
import pytest

from jaxpark.errors import InputError
from jaxpark.fingerprint import fingerprint
from jaxpark.sweeps import cluster
from jaxpark.sweeps.checkpoint import Checkpoint

WITHOUT_JAXPARK = (
    "import sys; sys.modules['jaxpark'] = None; from dask.__main__ import main; main()"
)


@pytest.fixture
def start(tmp_path):
    """Starts `dask` with some arguments, with or without jaxpark, and stops it afterwards."""
    with contextlib.ExitStack() as running:

        def started(*arguments, jaxpark):
            program = ["-m", "dask"] if jaxpark else ["-c", WITHOUT_JAXPARK]
            quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            shared = ["--scheduler-file", tmp_path / "scheduler.json"]
            command = [sys.executable, *program, *arguments, *quiet, *shared]
            running.callback(running.enter_context(subprocess.Popen(command)).kill)

        yield started


def test_the_scheduler_needs_no_jaxpark_and_a_worker_needs_the_same(start, tmp_path, monkeypatch):
    worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", tmp_path]
    start("scheduler", "--port", "0", jaxpark=False)
    start(*worker, jaxpark=False)
    file = str(tmp_path / "scheduler.json")
    with distributed.Client(scheduler_file=file, timeout=60, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=60)
        with pytest.raises(InputError, match=r"worker lacks a package.*jaxpark"):
            list(cluster.spread(abs, iter([-1]), client))
        client.retire_workers(list(client.nthreads()), close_workers=True)

        start(*worker, jaxpark=True)
        client.wait_for_workers(1, timeout=60)
        assert sorted(cluster.spread(abs, iter([-1, -2]), client)) == [1, 2]
        monkeypatch.setattr(cluster, "fingerprint", lambda: "0.1.0+other")
        with pytest.raises(InputError, match=r"has jaxpark 0.*, not 0.1.0\+other"):
            list(cluster.spread(abs, iter([-1]), client))


def test_a_sweep_does_not_resume_from_other_code(tmp_path):
    fields = {"measure": "solve", "keys": [], "columns": [], "cases": {}, "scenario": ""}
    old = {"format_version": 1, "jaxpark_version": "0.1.0", **fields}
    Checkpoint(tmp_path / "a.csv", old).save(0, [[1.0]])
    with pytest.raises(InputError, match=r"from jaxpark 0.1.0, while this is .*--restart"):
        Checkpoint(tmp_path / "a.csv", old | {"jaxpark_code": fingerprint()})
