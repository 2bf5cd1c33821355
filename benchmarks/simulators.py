"""Simulators whose length depends on their draws, each with its mean.

Each is written for some `draws`: fastmc's kernels, or Numba's own generator in their shape.
"""

import numpy as np


def simulators(uniform, exponential, normal):
    def walk(s):
        """The steps to a barrier 10 away on either side."""
        position = steps = 0
        while abs(position) < 10:
            position += 1 if uniform(s) < 0.5 else -1
            steps += 1
        return steps

    def gillespie(s):
        """A population at time 5, with immigration at rate 20 and death at rate 1 each."""
        time, count = 0.0, 0
        while True:
            rate = 20.0 + count
            time += exponential(s) / rate
            if time > 5:
                return count
            count += 1 if uniform(s) * rate < 20.0 else -1

    def queue(s):
        """The customers served in a busy period, at a load of 0.8."""
        waiting, served = 1, 0
        while waiting:
            service, served, waiting = exponential(s) * 0.8, served + 1, waiting - 1
            while (service := service - exponential(s)) > 0:
                waiting += 1
        return served

    def diffusion(s):
        """Where a walk of normal steps is when it leaves a band, or after 200 steps."""
        x = 1.0
        for _ in range(200):
            x += normal(s)
            if abs(x) > 8:
                break
        return x

    return {
        "random walk": (walk, 100),
        "gillespie": (gillespie, 20 * -np.expm1(-5)),
        "queue": (queue, 5),
        "diffusion": (diffusion, 1),
    }
