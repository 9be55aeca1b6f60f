"""Work sent to pools and to a real Dask cluster gives what the local run gives, bit for bit."""

import multiprocessing
import socket
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

import kermack as km
from kermack.cli.main import main
from kermack.engines.running import cluster
from kermack.engines.running.cluster import connect

distributed = pytest.importorskip("distributed")

GRID = {"beta": np.linspace(0.2, 0.6, 12)}
OPTIONS = {"method": "gillespie", "runs": 200, "seed": 7, "until": 60, "every": 10, "measures": ["peak(I)"]}


@pytest.fixture(scope="module")
def model():
    return km.Model(
        compartments={"S": 2000, "I": 5, "R": 0},
        parameters={"beta": 0.4, "gamma": 0.1},
        flows={"infection": "S -> I: beta * S * I / 2005", "recovery": "I -> R: gamma * I"},
        interventions={"lockdown": {"start_when": "I > 200", "end_when": "I < 50", "scale": {"beta": 0.3}}},
    )


@pytest.fixture(scope="module")
def local(model):
    return km.sweep(model, GRID, threads=1, **OPTIONS)


def assert_identical(result, local):
    assert local["peak(I)"].std("run").min() > 0
    assert list(result.dataset.data_vars) == list(local.dataset.data_vars)
    for name in local.dataset.data_vars:
        assert result[name].values.tobytes() == local[name].values.tobytes()
    assert result.switches().equals(local.switches())


@contextmanager
def scheduler():
    """A scheduler with no workers. Its HTTP routes stay on loopback too."""
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as running:
        yield running


@contextmanager
def workers(address, count, folder):
    """Worker processes, with no nanny to restart them."""
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
    command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command += ["--local-directory", str(folder), "--death-timeout", "60"]
    with ExitStack() as stack:
        processes = []
        for k in range(count):
            process = subprocess.Popen([*command, "--name", f"worker-{k}"], stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
        yield processes


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with scheduler() as running, workers(running.scheduler_address, 2, tmp_path_factory.mktemp("dask")):
        yield running.scheduler_address


def test_thread_pool(model, local):
    with ThreadPoolExecutor(3) as pool:
        assert_identical(km.sweep(model, GRID, executor=pool, **OPTIONS), local)


def test_process_pool(model, local):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_identical(km.sweep(model, GRID, executor=pool, **OPTIONS), local)


def test_dask_cluster(model, local, address):
    with connect(address) as executor:
        assert_identical(km.sweep(model, GRID, executor=executor, **OPTIONS), local)


def test_the_users_own_dask_client(model, local, address):
    with distributed.Client(address, set_as_default=False) as client:
        assert_identical(km.sweep(model, GRID, executor=client.get_executor(), **OPTIONS), local)


def test_command_line(address, capsys):
    arguments = ["sweep", "sir", "--vary", "beta=0.3,0.4", "--method", "binomial", "--runs", "40"]
    arguments += ["--seed", "3", "--until", "20", "--out", "-"]
    assert main(arguments) == 0
    here = capsys.readouterr().out
    assert main([*arguments, "--scheduler", address]) == 0
    assert capsys.readouterr().out == here
    assert here.count("\n") > 80


def test_another_version_on_the_workers_is_refused(address, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0.0")
    with pytest.raises(km.KermackError, match=r"The worker .* Install kermack 0\.0\.0"), connect(address):
        pass


def test_workers_that_die(model, local, tmp_path, monkeypatch):
    with scheduler() as running, workers(running.scheduler_address, 2, tmp_path) as processes:
        lost = []

        class KillMidway(distributed.SchedulerPlugin):
            """Kills the first worker to finish a chunk while it has another in hand."""

            def transition(self, key, start, finish, *args, worker=None, **kwargs):
                state = running.scheduler.workers.get(worker)
                if finish == "memory" and state is not None and state.processing and not lost:
                    lost.append(processes[int(state.name[-1])])
                    lost[0].kill()

        running.scheduler.add_plugin(KillMidway())
        with connect(running.scheduler_address) as executor:
            assert_identical(km.sweep(model, GRID, executor=executor, **OPTIONS), local)
        assert lost[0].wait(10) != 0

        monkeypatch.setattr(cluster, "_RETURN_SECONDS", 1.0)
        with (
            pytest.raises(km.KermackError, match="has had no workers"),
            connect(running.scheduler_address) as executor,
        ):
            for process in processes:
                process.kill()
            km.sweep(model, GRID, executor=executor, **OPTIONS)


def test_a_scheduler_with_no_workers(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    with (
        scheduler() as running,
        pytest.raises(km.KermackError, match="has no workers"),
        connect(running.scheduler_address),
    ):
        pass


def test_an_unreachable_scheduler(capsys):
    with socket.socket() as released:
        released.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{released.getsockname()[1]}"
    assert main(["simulate", "sir", "--scheduler", address]) == 2
    assert f'Cannot reach a Dask scheduler at "{address}"' in capsys.readouterr().err


def test_a_port_that_listens_and_says_nothing(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(km.KermackError, match="Cannot reach"),
        connect(f"127.0.0.1:{silent.getsockname()[1]}"),
    ):
        pass


@pytest.mark.parametrize("address", ["", " ", "tcp://127.0.0.1:port"])
def test_a_malformed_address(address):
    with pytest.raises(km.KermackError, match="tcp://HOST:PORT"), connect(address):
        pass
