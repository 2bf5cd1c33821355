"""A SimPy model of a walk-in clinic, replicated until its means are known to within 5%.

SimPy cannot be compiled, so the replications run in Python, on a worker process for each core.
Run `python clinic.py dask` to run them on a Dask cluster instead. The results are the same.
"""

import random
import statistics
import sys

import simpy

import fastmc as mc

ARRIVALS_AN_HOUR, MINUTES_A_VISIT, DOCTORS = 9, 15, 3


def clinic(hours=400):
    """Run the clinic once, and return the mean wait in minutes and the share who wait at all."""
    env = simpy.Environment()
    doctors, waits = simpy.Resource(env, DOCTORS), []

    def patient():
        arrived = env.now
        with doctors.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(random.expovariate(1 / MINUTES_A_VISIT))

    def door():
        while True:
            yield env.timeout(random.expovariate(ARRIVALS_AN_HOUR / 60))
            env.process(patient())

    env.process(door())
    env.run(60 * hours)
    settled = waits[len(waits) // 10 :]  # the clinic opens empty, so the first waits are too short
    return {"wait": statistics.fmean(settled), "waited": statistics.fmean(x > 0 for x in settled)}


if __name__ == "__main__":
    if "dask" in sys.argv:
        from distributed import Client

        with Client(host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
            run = mc.simulate(clinic, rtol=0.05, rng=0, progress=True, executor=client)
    else:
        run = mc.simulate(clinic, rtol=0.05, rng=0, progress=True)
    print(run)
