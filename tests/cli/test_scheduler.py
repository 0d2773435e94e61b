"""``--scheduler``, with real worker processes on loopback."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from tests.cli.helpers import assert_same_products, run, wait_for
from tests.readers.imagers import write_abi

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")


def start_worker(address, name, folder):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--name", name]
    command += ["--host", "127.0.0.1", "--nthreads", "2", "--no-nanny", "--no-dashboard"]
    return subprocess.Popen([*command, "--local-directory", folder], stderr=subprocess.DEVNULL)


def test_results_equal_the_local_ones_though_a_worker_is_killed(scans, unbroken, tmp_path):
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, ThreadPoolExecutor(1) as pool:
        address, out = cluster.scheduler_address, tmp_path / "out"
        workers = [start_worker(address, "doomed", tmp_path)]
        try:
            result = pool.submit(run, scans, out, "--scheduler", address)
            wait_for(lambda: result.done() or any(out.glob(".partial-*/*/*")), workers[0])
            assert not result.done(), result.result().output
            workers[0].kill()  # in the middle of writing a scan
            workers.append(start_worker(address, "survivor", tmp_path))
            assert result.result(timeout=600).exit_code == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert_same_products(out, unbroken)


def test_a_satpy_reader_works_on_a_worker(tmp_path):
    paths = write_abi(tmp_path)
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster:
        worker = start_worker(cluster.scheduler_address, "only", tmp_path)
        try:
            result = run(paths, tmp_path / "far", "--scheduler", cluster.scheduler_address)
        finally:
            worker.kill()
            worker.wait()
    assert result.exit_code == 0, result.output
    assert run(paths, tmp_path / "near").exit_code == 0
    assert_same_products(tmp_path / "far", tmp_path / "near")


def test_a_malformed_address_is_one_line(scans, tmp_path):
    result = run(scans, tmp_path / "out", "--scheduler", "nonsense://127.0.0.1")
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert "No dask scheduler answers" in result.stderr
    assert not (tmp_path / "out").exists()
