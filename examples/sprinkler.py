"""The chance that it rained, given wet grass, in a small graphical model.

Likelihood weighting draws the unobserved nodes from the model, and weights by the evidence.
"""

import math

import fastmc as mc
from fastmc import kernels as k


def chances(cloud):
    """Of the sprinkler, and of rain."""
    return (0.1, 0.8) if cloud else (0.5, 0.2)


def forward(stream):
    cloud = k.uniform(stream) < 0.5
    sprinkler, rain = chances(cloud)
    return cloud, k.uniform(stream) < sprinkler, k.uniform(stream) < rain


def log_prior(x):
    sprinkler, rain = chances(x[0])
    return math.log(0.5 * (sprinkler if x[1] else 1 - sprinkler) * (rain if x[2] else 1 - rain))


def log_joint_with_wet_grass(x):
    return log_prior(x) + math.log(1 - 0.1 ** (x[1] + x[2]))  # 0, 0.9 or 0.99


model = mc.Custom(forward, log_prior, dim=3)
estimate = mc.expect(lambda x: x[2], log_joint_with_wet_grass, 10**6, proposal=model, rng=0)

print("P(rain | wet):", estimate)
print(f"P(wet): {math.exp(estimate.log_normalizer):.4f}")
