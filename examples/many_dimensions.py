"""The evidence for a regression with 40 coefficients, where no single proposal would do."""

import numpy as np
from scipy import stats

import fastmc as mc

rng = np.random.default_rng(0)
features = rng.normal(size=(60, 40))
data = features @ rng.normal(size=40) + rng.normal(size=60)


def log_likelihood(slopes):
    return stats.norm.logpdf(data, features @ slopes).sum()


posterior = mc.smc(log_likelihood, mc.Normal(np.zeros(40), 1), 20_000, rng=0)
exact = stats.multivariate_normal(cov=features @ features.T + np.eye(60)).logpdf(data)

print(posterior, f"exactly {exact:.3f}")
print("the first slope", posterior.expect(lambda slopes: slopes[0]))
