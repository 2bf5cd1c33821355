"""The height and lifetime of a decay, from a class that holds its counts.

The counts are Poisson, with a known background. Both parameters have gamma priors.
"""

import numpy as np
from scipy import stats

import fastmc as mc

TIMES = np.arange(24) / 2
COUNTS = np.array(
    [44, 33, 31, 29, 20, 22, 15, 13, 14, 9, 11, 7, 6, 8, 5, 4, 6, 3, 4, 2, 5, 3, 2, 3]
)

NAMES = ["height", "lifetime"]
REFERENCE, LOG_NORMALIZER = [40.641474, 2.901283], -55.48617  # by quadrature
PROPOSAL = mc.MultivariateT(8, [40.6, 2.9], [[11, -0.55], [-0.55, 0.065]])


class Decay:
    background = 2.0

    def __init__(self, times, counts):
        self.times, self.counts = times, counts
        self.priors = {"height": stats.gamma(2, scale=20), "lifetime": stats.gamma(2, scale=2)}

    def rates(self, height, lifetime):
        return height * np.exp(-self.times / lifetime) + self.background

    def log_posterior(self, theta):
        p = dict(zip(self.priors, theta, strict=True))
        prior = sum(law.logpdf(p[name]) for name, law in self.priors.items())
        if not np.isfinite(prior):
            return -np.inf
        return prior + stats.poisson.logpmf(self.counts, self.rates(**p)).sum()


MODEL = Decay(TIMES, COUNTS)


def estimate(n, rng=None):
    return mc.expect(lambda theta: theta, MODEL.log_posterior, n, proposal=PROPOSAL, rng=rng)


if __name__ == "__main__":
    result = estimate(10**6, rng=0)
    print("posterior means:", result)
