"""Ten log densities, written as they come to mind. Each comes with a rough proposal."""

import functools
import math

import numpy as np
from scipy.special import gammaln

import fastmc as mc

data = np.random.default_rng(0)
X = data.normal(size=(1000, 3))
Y = X @ [0.5, -0.2, 0.1] + data.normal(size=1000)
CLICKED = (Y > 0).astype(float)
COUNTS = data.negative_binomial(5, 0.5, 50).astype(float)
EFFECTS, ERRORS = data.normal(0.3, 1, 8), data.uniform(0.5, 1.5, 8)
PRECISION = np.linalg.inv(0.5 ** np.abs(np.subtract.outer(range(20), range(20))))


def support_checks(x):
    a, b = x
    if a <= 0 or b <= 0 or a + b >= 1:
        return -math.inf
    return 4 * math.log(a) + 2 * math.log(b) + 3 * math.log1p(-a - b)


def linear_regression(beta):
    residuals = Y - X @ beta
    return -0.5 * np.sum(residuals**2) - 0.5 * beta @ beta


def logistic_regression(beta, rows, outcomes):
    total = 0.0
    for i in range(len(rows)):
        score = 0.0
        for j in range(len(beta)):
            score += rows[i, j] * beta[j]
        total += outcomes[i] * score - math.log1p(math.exp(score))
    return total


def robust_location(x):
    return -2.5 * np.sum(np.log1p((EFFECTS - x[0]) ** 2 / 4))


def quadratic_form(x):
    return -0.5 * x @ PRECISION @ x


def log_normal(x, mean, sd):
    return -0.5 * ((x - mean) / sd) ** 2 - math.log(sd)


def hierarchy(x):
    mean, spread = x[0], math.exp(x[1])
    total = log_normal(mean, 0, 5) + log_normal(x[1], 0, 1)
    for k in range(8):
        total += log_normal(x[2 + k], mean, spread) + log_normal(EFFECTS[k], x[2 + k], ERRORS[k])
    return total


def negative_binomial(x):
    r, p = x
    if r <= 0 or not 0 < p < 1:
        return -np.inf
    return np.sum(gammaln(COUNTS + r) - gammaln(r) + r * np.log(p) + COUNTS * np.log(1 - p))


def normal_mixture(x):
    total = 0.0
    for y in Y[:100]:
        total += np.logaddexp(log_normal(y, x[0], 1.0), log_normal(y, x[1], 1.0))
    return total


def rosenbrock(x):
    return -np.sum(5 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def huber(x):
    total = 0.0
    for y in EFFECTS:
        distance = abs(y - x[0])
        if distance < 1:
            total -= 0.5 * distance**2
        else:
            total -= distance - 0.5
    return total


def around(centre, scale):
    return mc.Product(*(mc.Normal(value, scale) for value in centre))


PROBLEMS = {
    "support checks": (support_checks, around([0.4, 0.25], 0.2)),
    "linear regression, 1,000 rows": (linear_regression, around([0.5, -0.2, 0.1], 0.06)),
    "logistic regression, 1,000 rows": (
        functools.partial(logistic_regression, rows=X, outcomes=CLICKED),
        around([0.8, -0.3, 0.2], 0.12),
    ),
    "np.sum over data": (robust_location, around([0], 1)),
    "quadratic form in 20 dimensions": (quadratic_form, around([0] * 20, 1)),
    "helper functions": (hierarchy, around([0] * 10, 1)),
    "scipy.special.gammaln": (negative_binomial, mc.Product(mc.Normal(5, 2), mc.Normal(0.5, 0.15))),
    "mixture likelihood": (normal_mixture, around([0, 0], 0.7)),
    "slices": (rosenbrock, around([0.7] * 5, 0.6)),
    "a branch for each datum": (huber, around([0], 0.7)),
}

if __name__ == "__main__":
    for name, (log_density, start) in PROBLEMS.items():
        proposal = mc.adapt(log_density, start, rng=0)
        estimate = mc.expect(lambda x: x[0], log_density, 10**5, proposal=proposal, rng=1)
        print(f"{name:34}{estimate.path:8}{estimate}")
