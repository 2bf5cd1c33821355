"""Value at risk and expected shortfall of ten losses, plainly and from a tilted proposal."""

import numpy as np

import fastmc as mc

losses = mc.Exponential(np.ones(10))
at_risk = mc.quantile(np.sum, losses, [0.99, 0.999], 10**6, rng=0)
shortfall = mc.tail_mean(np.sum, losses, 0.99, 10**6, rng=0)
extreme = mc.quantile(
    np.sum, losses, 1 - 1e-9, 10**6, proposal=mc.Exponential(np.full(10, 4)), rng=0
)

print("value at risk     ", at_risk, at_risk.interval())
print("expected shortfall", shortfall)
print("once in a billion ", extreme)
