"""Six ways to the posterior of markov_chain.py, by their errors over 100 runs of 10^4 proposals."""

import math
import warnings

import numpy as np

import fastmc as mc
from fastmc import kernels as k
from markov_chain import M11, M12, M21, M22, NAMES, PROPOSAL, REFERENCE, log_posterior, quantities

N, RUNS = 10**4, 100
A, B = M11 / (M11 + M12), M22 / (M21 + M22)  # the likelihood's peak, and its widths there
A_WIDTH, B_WIDTH = math.sqrt(A * (1 - A) / (M11 + M12)), math.sqrt(B * (1 - B) / (M21 + M22))


def log_between(low, high):
    return math.log(math.erf(high / math.sqrt(2)) - math.erf(low / math.sqrt(2)))


def normals(stream):
    a = A + A_WIDTH * k.truncated_normal(stream, -A / A_WIDTH, (1 - A) / A_WIDTH)
    return a, B + B_WIDTH * k.truncated_normal(stream, -B / B_WIDTH, (1 - a - B) / B_WIDTH)


def normals_density(x):
    a, b = x
    squares = ((a - A) / A_WIDTH) ** 2 + ((b - B) / B_WIDTH) ** 2
    return -squares / 2 - log_between(-B / B_WIDTH, (1 - a - B) / B_WIDTH)


def dependent(stream):
    a = k.beta(stream, M11 + 1, M12 + 1)
    return a, (1 - a) * k.beta(stream, 2, 1)


def dependent_density(x):
    a, b = x
    return M11 * math.log(a) + (M12 - 2) * math.log(1 - a) + math.log(b)


# Self-normalised weights need no constants. A Dirichlet sample is (a, b, 1 - a - b).
PRIOR = mc.Dirichlet([1, 1, 1])
PROPOSALS = {
    "prior": PRIOR,
    "two betas": PROPOSAL,
    "Dirichlet": mc.Dirichlet([M11 + 1, M22 + 1, M12 + M21 + 1]),
    "truncated normals": mc.Custom(normals, normals_density, dim=2),
    "dependent betas": mc.Custom(dependent, dependent_density, dim=2),
}


def target(x):
    return log_posterior(x[:2])


def by_weighting(proposal, rng):
    return mc.expect(lambda x: quantities(x[:2]), target, N, proposal=proposal, rng=rng)


def by_rejection(rng):
    bound = log_posterior((A, B)) - math.log(2)  # the prior's density is 2
    try:
        drawn = mc.rejection_sample(target, PRIOR, N, log_bound=bound, max_proposals=N, rng=rng)
    except mc.BudgetError as error:
        drawn = error.partial
    return np.mean([quantities(x[:2]) for x in drawn.samples], axis=0)


rng = np.random.default_rng(0)
values, flagged = {"rejection": [by_rejection(rng) for _ in range(RUNS)]}, {"rejection": 0}
with warnings.catch_warnings(action="ignore", category=mc.ReliabilityWarning):
    for name, proposal in PROPOSALS.items():
        runs = [by_weighting(proposal, rng) for _ in range(RUNS)]
        values[name], flagged[name] = [e.value for e in runs], sum(not e.reliable for e in runs)
errors = {
    name: np.sqrt(np.mean(np.subtract(v, REFERENCE) ** 2, axis=0)) for name, v in values.items()
}

print(f"{'RMSE':18}" + "".join(f"{name:>15}" for name in [*NAMES, "runs flagged"]))
for name, row in errors.items():
    print(f"{name:18}" + "".join(f"{error:15.5f}" for error in row) + f"{flagged[name]:15}")
