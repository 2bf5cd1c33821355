"""A smooth integral in five dimensions, from random points and from scrambled Sobol points."""

import math

import numpy as np

import fastmc as mc

TRUTH = (math.sqrt(math.pi) / 2 * math.erf(1)) ** 5


def smooth(x):
    return math.exp(-np.sum(x * x))


if __name__ == "__main__":
    plain = mc.integrate(smooth, [0] * 5, [1] * 5, 2**20, rng=0)
    sobol = mc.integrate(smooth, [0] * 5, [1] * 5, 2**20, qmc=True, rng=0)
    print(f"random {plain}\nSobol  {sobol}\ntruth           {TRUTH:.9f}")
