import os
import shutil
import socket
import ssl
import subprocess
import threading
from pathlib import Path
from unittest import mock

import pytest
import torch

from brainbundles.engine.pipeline import ScanJob

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


@pytest.fixture(autouse=True)
def own_threads():
    """A worker in this process sets torch's threads."""
    before = torch.get_num_threads()
    yield
    torch.set_num_threads(before)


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
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **LOOPBACK) as cluster:
        assert command(*run, "cluster", "--scheduler", cluster.scheduler_address).status == 0
        assert len(cluster.scheduler.workers) == 1
    assert len(workers) > 4
    assert contents(tmp_path / "cluster") == contents(tmp_path / "alone")


def test_a_worker_under_a_nanny_uses_the_cores_that_it_was_given(toy, make_scan, command, tmp_path):
    with (toy / "scripts" / "__init__.py").open("a") as scripts:
        scripts.write(f"""
def forward(self, image):
    Path({str(tmp_path / "threads")!r}).write_text(f"{{torch.get_num_threads()}} {{os.environ['MKL_NUM_THREADS']}}")
    return (image > 50).long()
Cuts.forward = forward
""")
    # The nanny writes its variables into this process's environment too.
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="3"):
        os.environ.pop("MKL_NUM_THREADS", None)
        with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster:
            run = ["run", toy, make_scan("a.nii"), "-o", tmp_path / "out", "--overwrite"]
            assert command(*run, "--scheduler", cluster.scheduler_address).status == 0
            assert (tmp_path / "threads").read_text() == "3 1"
            with cluster.get_client() as client:
                client.run(exec, "import os; os.environ['OMP_NUM_THREADS'] = '1'")  # as the nanny has it by default
            assert command(*run, "--scheduler", cluster.scheduler_address).status == 0
            assert (tmp_path / "threads").read_text() == "2 1"


def test_a_scheduler_that_does_not_answer_is_wrong_usage(toy, make_scan, command, tmp_path):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        status, _, errors = command("run", toy, make_scan("a.nii"), "-o", tmp_path / "out", "--scheduler", address)
    assert status == 2
    assert f"no Dask scheduler answers at {address}" in errors[-1]


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_the_cluster_of_the_docs_serves_only_those_who_have_its_key(toy, make_scan, command, tmp_path):
    docs = (Path(__file__).parents[3] / "docs/cohorts.md").read_text()
    setup = docs[docs.index("#!/bin/bash") : docs.index("trap 'rm")]
    said = subprocess.run(["bash", "-c", f"{setup}env"], cwd=tmp_path, capture_output=True, text=True, check=True)
    variables = dict(line.split("=", 1) for line in said.stdout.splitlines() if line.startswith("DASK_"))
    settings = dask.config.collect_env(variables)
    config = dask.config.merge(dask.config.config, settings)
    with (
        dask.config.set(config),
        distributed.LocalCluster(1, processes=False, **LOOPBACK | {"protocol": "tls://"}) as ours,
    ):
        run = ["run", toy, make_scan("a.nii"), "-o", tmp_path / "out", "--scheduler", ours.scheduler_address]
        assert command(*run).status == 0
        keyless = ssl.create_default_context(cafile=variables["DASK_DISTRIBUTED__COMM__TLS__CA_FILE"])
        with (
            pytest.raises((ssl.SSLError, ConnectionError)),
            socket.create_connection(("127.0.0.1", ours.scheduler.port), 20) as plain,
        ):
            keyless.wrap_socket(plain, server_hostname="dask", suppress_ragged_eofs=False).recv(1)
