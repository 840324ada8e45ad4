import socket
import threading

import pytest

from brainbundles.engine.pipeline import ScanJob

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


def test_a_cluster_that_loses_a_worker_gives_the_same_files(toy, make_scan, command, contents, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = ["run", toy, *(make_scan(f"{core}.nii", core).name for core in (2, 3, 4, 5)), "-o"]
    command(*run, "alone")
    do_scan, workers = ScanJob.__call__, []

    def lose_the_second_scans_worker(job, scan):
        workers.append(worker := distributed.get_worker())
        if len(workers) != 2:
            return do_scan(job, scan)
        closed = threading.Event()

        async def close():
            await worker.close(executor_wait=False)
            closed.set()

        worker.loop.add_callback(close)
        closed.wait(30)
        return None  # nobody hears of it

    monkeypatch.setattr(ScanJob, "__call__", lose_the_second_scans_worker)
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **loopback) as cluster:
        assert command(*run, "cluster", "--scheduler", cluster.scheduler_address).status == 0
        assert len(cluster.scheduler.workers) == 1
    assert len(workers) > 4
    assert contents(tmp_path / "cluster") == contents(tmp_path / "alone")


def test_a_scheduler_that_does_not_answer_is_wrong_usage(toy, make_scan, command, tmp_path):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        status, _, errors = command("run", toy, make_scan("a.nii"), "-o", tmp_path / "out", "--scheduler", address)
    assert status == 2
    assert f"no Dask scheduler answers at {address}" in errors[-1]
