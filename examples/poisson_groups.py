"""The rates of two Poisson groups, when some counts have lost their group label.

Each rate has a Gamma(1, 1) prior. The labelled counts alone give a gamma posterior, which serves
as the proposal. The weight is then the likelihood of the unlabelled counts.
"""

import math

import numpy as np

import fastmc as mc

FIRST, SECOND = [3, 6, 3, 5, 9], [14, 12, 11, 19, 18]
UNLABELLED = np.array([15.0, 4, 1, 6, 11, 21, 11, 3, 7, 18])
A, B, RATE = 1 + sum(FIRST), 1 + sum(SECOND), 1 + len(FIRST)

PROPOSAL = mc.Product(mc.Gamma(A, 1 / RATE), mc.Gamma(B, 1 / RATE))
PROPOSAL_CONSTANT = (A + B) * math.log(RATE) - math.lgamma(A) - math.lgamma(B)
LIKELIHOOD_CONSTANT = sum(math.log(0.5) - math.lgamma(count + 1) for count in UNLABELLED)

NAMES = ["first rate", "second rate"]
REFERENCE, LOG_NORMALIZER = [4.334420, 13.526575], -32.58802  # by quadrature


def log_posterior(rates):
    a, b = rates
    log_a, log_b = math.log(a), math.log(b)
    total = (A - 1) * log_a + (B - 1) * log_b - RATE * (a + b) + PROPOSAL_CONSTANT
    for count in UNLABELLED:
        total += math.log(math.exp(count * log_a - a) + math.exp(count * log_b - b))
    return total + LIKELIHOOD_CONSTANT


def estimate(n, rng=None):
    return mc.expect(lambda rates: rates, log_posterior, n, proposal=PROPOSAL, rng=rng)


if __name__ == "__main__":
    result = estimate(10**6, rng=0)
    print("posterior means:", result)
    print(f"log mean weight: {result.log_normalizer:.4f} ± {result.log_normalizer_stderr:.4f}")
