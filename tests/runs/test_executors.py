"""Runs on other threads and processes, and on a real Dask cluster on this machine."""

import functools
import math
import multiprocessing
import os
import random
import signal
from concurrent import futures

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster

import fastmc as mc
import stored_problem
from clinic import clinic
from stored_problem import bits, estimate
from support import posix_only, unwarned

N = 5_000_003


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "silence_logs": 60}
    listen = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(**options, **listen) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with futures.ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(params=["client", "processes", "threads"])
def executor(request):
    return request.getfixturevalue(request.param)


def test_the_same_bits_as_a_local_run(executor, tmp_path):
    data = np.linspace(0, 1, 50)
    for options in (
        {"n": N, "f": lambda x: np.sum(np.cos(data * x[0]))},
        {"n": N - 1, "antithetic": True, "controls": [(lambda x: x[1] ** 2, 0.25)]},
        {"n": 300_000, "f": mc.vectorized(lambda x: x * data[1])},
        {"atol": 2e-3},
        {"n": 100},
        {"n": N - 1, "qmc": True, "antithetic": True},
        {"atol": 1e-5, "qmc": True, "controls": [(lambda x: x[1] ** 2, 0.25)]},
    ):
        assert bits(estimate(executor=executor, **options)) == bits(estimate(**options))
    estimate(10**5, checkpoint=tmp_path / "run.json")
    assert bits(estimate(N, executor=executor, checkpoint=tmp_path / "run.json")) == bits(
        estimate(N)
    )


@pytest.mark.filterwarnings("ignore:.* runs in Python:fastmc.PerformanceWarning")
@pytest.mark.parametrize("name", ["client", "processes"])
def test_a_few_trials_in_python_go_to_the_executor(name, request, capsys):
    def trial():
        print(wait := clinic(20)["wait"] + random.random())
        return wait, os.getpid()

    with unwarned():
        here = mc.simulate(trial, 40, rng=0, workers=1)
        printed = capsys.readouterr().out
        there = mc.simulate(trial, 40, rng=0, executor=request.getfixturevalue(name))
    assert np.array_equal(there[0].samples, here[0].samples)
    assert capsys.readouterr().out == printed
    assert np.count_nonzero(there[1].samples != os.getpid()) >= 38


def test_an_adapted_integral(executor):
    assert bits(stored_problem.integral(N, executor=executor)) == bits(stored_problem.integral(N))


@pytest.mark.parametrize("error", [KeyError, TimeoutError])
def test_a_users_exception_arrives(executor, error):
    def f(x):
        if x > 4.7:
            raise error("too far")
        return x

    with pytest.raises(error, match="too far"):
        mc.expect(f, mc.Normal(), 10**8, executor=executor, rng=0)
    with pytest.raises(ValueError, match=r"f returned nan at x = [45]\."):
        mc.expect(lambda x: math.sqrt(4.7 - x), mc.Normal(), 10**8, executor=executor, rng=0)


def test_a_global_that_workers_cannot_see_is_an_error(processes, monkeypatch):
    monkeypatch.setattr(stored_problem, "SCALES", np.array([1, 0.6]))
    with pytest.raises(RuntimeError, match="a worker has another problem"):
        estimate(N, executor=processes)


@posix_only
def test_a_worker_is_killed(client):
    victims = [next(iter(client.run(os.getpid).values()))]

    def kill_one(running):
        if running.n > 10**7 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    found = estimate(3 * 10**8, executor=client, progress=kill_one)
    assert not victims
    assert bits(found) == bits(estimate(3 * 10**8))


class Watched(futures.ThreadPoolExecutor):
    submitted = with_payload = 0

    def submit(self, function, name, payload, *arguments):
        self.submitted += 1
        self.with_payload += payload is not None
        return super().submit(function, name, payload, *arguments)


def test_tasks_are_bounded_and_data_is_sent_once():
    calls = []

    def stop(running):
        calls.append(running.n)
        if running.n > 10**8:
            raise KeyboardInterrupt

    f = functools.partial(lambda x, data: x[0] + data[0], data=np.zeros(10**6))
    with Watched(1) as pool, pytest.raises(KeyboardInterrupt):
        estimate(10**12, f, executor=pool, progress=stop)
    assert pool.with_payload == 1
    assert pool.submitted < 60


def test_reducing_a_dask_array(client):
    x = dask.array.random.default_rng(0).normal(5, 2, (10**6, 2), chunks=(300_000, 2))
    parts = [
        dask.delayed(lambda part: mc.Moments().update(part))(block)
        for block in x.to_delayed().ravel()
    ]
    moments = functools.reduce(mc.Moments.merge, dask.compute(*parts))
    np.testing.assert_allclose(moments.cov, np.cov(x.compute().T), rtol=1e-9)
