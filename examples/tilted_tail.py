"""P(X > 4) for a standard normal, by exponential tilting, and a search for the best tilt."""

import numpy as np

import fastmc as mc

normal = mc.Normal()


def tilted_by(t):
    # One seed for every t makes their differences less noisy.
    return mc.expect(lambda x: x > 4, normal, 10**6, proposal=normal.tilt(t), rng=0)


estimate = tilted_by(4)
best = min(np.arange(3, 5.5, 0.05), key=lambda t: tilted_by(t).stderr)

print(f"exact {normal.cdf(-4):.6e}")
print(f"{estimate}, {estimate.variance_reduction:,.0f} times less variance than plain")
print(f"the best tilt is near {best:.2f}")
