"""The draws in mkl_random, from its fastest generator that has a long period."""

import mkl_random
import numpy as np

from benchmarks.cases import COV, MEAN, direct

state = getattr(mkl_random, "MKLRandomState", mkl_random.RandomState)(0, brng="SFMT19937")
FACTOR = np.linalg.cholesky(COV)
WAYS = {
    name: direct(function)
    for name, function in {
        "uniform": state.random_sample,
        "normal": state.standard_normal,
        "exponential": state.standard_exponential,
        "cauchy": state.standard_cauchy,
        "gamma": lambda n: state.standard_gamma(3, n),
        "beta": lambda n: state.beta(3, 5, n),
        "student t": lambda n: state.standard_t(5, n),
        "lognormal": lambda n: state.lognormal(size=n),
        "bernoulli": lambda n: state.binomial(1, 0.3, n),
        "poisson, rate 4": lambda n: state.poisson(4, n),
        "poisson, rate 100": lambda n: state.poisson(100, n),
        "binomial": lambda n: state.binomial(100, 0.3, n),
        "weibull": lambda n: state.weibull(1.5, n),
        "gumbel": lambda n: -state.gumbel(size=n),  # its own is the law of a minimum
        "laplace": lambda n: state.laplace(size=n),
        "logistic": lambda n: state.logistic(size=n),
        "pareto": lambda n: state.pareto(3, n) + 1,
        "triangular": lambda n: state.triangular(0, 1, 4, n),
        "geometric": lambda n: state.geometric(0.2, n) + 1,
        "negative binomial": lambda n: state.negative_binomial(5, 0.3, n),
        "dirichlet": lambda n: state.dirichlet([2, 3, 4], n),
        "multivariate normal, d = 10": lambda n: state.multinormal_cholesky(MEAN, FACTOR, n),
    }.items()
}
