"""Many bootstrap particle filters at once, wholly inside compiled code.

The model is x' = 0.9 x + noise, y = x + noise, so the Kalman filter gives the exact likelihood.
"""

import math

import numpy as np
from numba import njit, prange

from fastmc import kernels as k

PERSISTENCE, STEPS = 0.9, 50


@njit
def log_likelihood(stream, observations, particles):
    x, noise, ancestors = np.zeros(particles), np.empty(particles), np.arange(particles)
    total = 0.0
    for y in observations:
        k.fill_normal(stream, noise)
        x = PERSISTENCE * x[ancestors] + noise
        log_weights = -0.5 * (y - x) ** 2 - 0.5 * math.log(2 * math.pi)
        log_sum = k.logsumexp(log_weights)
        total += log_sum - math.log(particles)
        k.resample(stream, np.exp(log_weights - log_sum), ancestors)
    return total


@njit(parallel=True)
def replicate(key, observations, particles, out):
    for i in prange(out.size):
        out[i] = log_likelihood(k.stream(key, i), observations, particles)
    return out


def kalman(observations):
    mean = variance = total = 0.0
    for y in observations:
        mean, variance = PERSISTENCE * mean, PERSISTENCE**2 * variance + 1
        total -= 0.5 * ((y - mean) ** 2 / (variance + 1) + math.log(2 * math.pi * (variance + 1)))
        gain = variance / (variance + 1)
        mean, variance = mean + gain * (y - mean), gain
    return total


rng, state, observations = np.random.default_rng(0), 0.0, np.empty(STEPS)
for t in range(STEPS):
    state = PERSISTENCE * state + rng.normal()
    observations[t] = state + rng.normal()

estimates, exact = replicate(k.key(1), observations, 2000, np.empty(400)), kalman(observations)
print(f"log likelihood {estimates.mean():.3f}, with a spread of {estimates.std():.3f}")
print(f"Kalman filter  {exact:.3f}")
