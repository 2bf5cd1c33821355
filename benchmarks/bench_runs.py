"""Long runs: a Dask cluster against local threads, and the response to Ctrl-C."""

import math
import os
import signal
import threading
import time
import warnings

import fastmc as mc
import poisson_groups as problem

from .timing import on_threads


def seconds_of(run):
    started = time.perf_counter()
    run()
    return time.perf_counter() - started


class Cluster:
    """Two one-thread workers on loopback, on a job that takes two local threads ten seconds."""

    timeout = 600

    def setup_cache(self):
        from distributed import Client, LocalCluster

        def estimate(n, **options):
            target, proposal = problem.log_posterior, problem.PROPOSAL
            return lambda: mc.expect(lambda x: x, target, n, proposal=proposal, rng=0, **options)

        on_threads(2, estimate(10**6))()
        n = int(10 * 10**8 / seconds_of(on_threads(2, estimate(10**8))))
        with (
            LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            ) as cluster,
            Client(cluster) as client,
        ):
            estimate(10**8, executor=client)()  # so that each worker has compiled the model
            runs = on_threads(2, estimate(n)), estimate(n, executor=client)
            local, remote = map(seconds_of, runs)
            # The client and the scheduler share this process, and one thread of it at a time.
            before, count = time.process_time(), 2000
            for _ in range(count // 100):
                client.gather([client.submit(abs, 1, pure=False) for _ in range(100)])
            return {"speed": local / remote, "overhead": (time.process_time() - before) / count}

    def track_percent_of_local_speed(self, found):
        return round(100 * found["speed"])

    track_percent_of_local_speed.unit = "percent"

    def track_overhead_of_a_task(self, found):
        return found["overhead"]

    track_overhead_of_a_task.unit = "seconds"


def slow(x):
    for _ in range(30_000):
        x = math.sin(x)
    return x


def track_response_to_ctrl_c(method, function):
    f = slow if function == "slow" else math.sin

    def run(size):
        if method == "expect":
            mc.expect(f, mc.Uniform(), size)
        else:
            mc.rejection_sample(f, mc.Uniform(), 1, log_bound=size / 100, max_proposals=10**15)

    with warnings.catch_warnings(action="ignore", category=mc.ReliabilityWarning):
        run(100)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    delays = []
    for wait in (0.3, 1.1, 2.3):
        threading.Timer(wait, os.kill, (os.getpid(), signal.SIGINT)).start()
        started = time.perf_counter()
        try:
            run(10**15)
        except KeyboardInterrupt:
            delays.append(time.perf_counter() - started - wait)
    return max(delays)


track_response_to_ctrl_c.params = (["expect", "rejection_sample"], ["quick", "slow"])
track_response_to_ctrl_c.unit = "seconds"
track_response_to_ctrl_c.timeout = 300
