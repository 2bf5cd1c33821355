"""The cost of a slightly wrong proposal grows exponentially with the dimension.

The target is normal, and the proposal is the same but 1.2 times as wide. Correlation, if the
proposal shares it, changes nothing. Give a file name to save the plot.
"""

import math
import sys

import numpy as np
from matplotlib import pyplot as plt

import fastmc as mc

SIGMA, DIMENSIONS = 1.2, np.array([1, 2, 5, 10, 20, 30, 40])


def costs(cov):
    """The proposals needed for one exact sample, and for one effective sample."""
    d = len(cov)
    target, proposal = (mc.MultivariateNormal(np.zeros(d), s**2 * cov) for s in (1, SIGMA))
    exact = mc.rejection_sample(target, proposal, 1000, log_bound=d * math.log(SIGMA), rng=d)
    weighted = mc.importance_sample(target, proposal, 10**5, rng=d)
    return 1 / exact.acceptance_rate, len(weighted) / weighted.ess


independent = np.array([costs(np.eye(d)) for d in DIMENSIONS])
correlated = np.array([costs(0.2 * np.eye(d) + 0.8) for d in DIMENSIONS])

grid, ax = np.arange(1, 101), plt.subplots(layout="constrained")[1]
ax.semilogy(grid, SIGMA**grid, label="rejection")
ax.semilogy(grid, (SIGMA**4 / (2 * SIGMA**2 - 1)) ** (grid / 2), label="importance sampling")
ax.semilogy(DIMENSIONS, independent, "ko", fillstyle="none", label=["measured", "_"])
ax.semilogy(DIMENSIONS, correlated, "k+", label=["measured, full covariance", "_"])
ax.set(xlabel="dimension", ylabel="proposals for each effective sample")
ax.legend()
if len(sys.argv) > 1:
    plt.savefig(sys.argv[1])
for d, (rejection, weighting) in zip(DIMENSIONS, independent, strict=True):
    print(f"d = {d:2}: acceptance rate {1 / rejection:.6f}, variance of w {weighting - 1:.4f}")
