"""The posterior of a two-state Markov chain, restricted to a + b <= 1.

a is the chance of staying in the first state, and b that of staying in the second.
"""

import math

import fastmc as mc

M11, M12, M21, M22 = 68, 28, 17, 4  # the transitions seen
PROPOSAL = mc.Product(mc.Beta(M11 + 1, M12 + 1), mc.Beta(M22 + 1, M21 + 1))

NAMES = ["a", "b", "odds of a", "odds of b", "log odds ratio"]
REFERENCE, LOG_NORMALIZER = [0.69735, 0.18870, 2.37860, 0.23996, 2.36149], -72.12117


def log_posterior(x):
    a, b = x
    if a + b > 1:
        return -math.inf
    return M11 * math.log(a) + M12 * math.log(1 - a) + M21 * math.log(1 - b) + M22 * math.log(b)


def quantities(x):
    a, b = x
    odds_a, odds_b = a / (1 - a), b / (1 - b)
    return a, b, odds_a, odds_b, math.log(odds_a / odds_b)


def estimate(n, rng=None):
    return mc.expect(quantities, log_posterior, n, proposal=PROPOSAL, rng=rng)


if __name__ == "__main__":
    result = estimate(10**6, rng=0)
    print("posterior means:", result)
    print(f"log Z: {result.log_normalizer:.4f} ± {result.log_normalizer_stderr:.4f}")
