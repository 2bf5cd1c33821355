"""The means of a correlated lognormal pair, with antithetic samples."""

import numpy as np

import fastmc as mc

mean, cov = np.array([0.0, 1.0]), np.array([[0.25, 0.3], [0.3, 0.64]])
estimate = mc.expect(np.exp, mc.MultivariateNormal(mean, cov), 10**6, antithetic=True, rng=0)

print("exact", np.exp(mean + np.diag(cov) / 2))
print(estimate, "with variance reduced by", estimate.variance_reduction.round(2))
