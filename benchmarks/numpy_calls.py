"""A call of each of a Generator's methods, with fixed parameters and with one for each draw."""

import numpy as np

PARAMETERS = {
    "beta": (3.0, 5.0),
    "binomial": (100, 0.3),
    "chisquare": (5.0,),
    "exponential": (2.0,),
    "f": (5.0, 9.0),
    "gamma": (3.0, 2.0),
    "geometric": (0.2,),
    "gumbel": (1.0, 2.0),
    "hypergeometric": (200, 300, 60),
    "integers": (5, 1000),
    "laplace": (1.0, 2.0),
    "logistic": (1.0, 2.0),
    "lognormal": (1.0, 0.5),
    "logseries": (0.6,),
    "negative_binomial": (5.0, 0.3),
    "noncentral_chisquare": (3.0, 2.0),
    "noncentral_f": (5.0, 9.0, 2.0),
    "normal": (1.0, 2.0),
    "pareto": (3.0,),
    "poisson": (8.0,),
    "power": (3.0,),
    "random": (),
    "rayleigh": (2.0,),
    "standard_cauchy": (),
    "standard_exponential": (),
    "standard_gamma": (3.0,),
    "standard_normal": (),
    "standard_t": (5.0,),
    "triangular": (1.0, 4.0, 16.0),
    "uniform": (1.0, 4.0),
    "vonmises": (1.0, 2.0),
    "wald": (1.0, 2.0),
    "weibull": (1.5,),
    "zipf": (3.0,),
}
CHANCES, COV = np.array([0.1, 0.2, 0.3, 0.4]), np.eye(4) + 0.5


def fixed(n):
    """The arguments of each method, for n numbers."""
    return {name: (*parameters, n) for name, parameters in PARAMETERS.items()} | {
        "bytes": (n,),
        "choice": (np.arange(1000.0), n),
        "shuffle": (np.arange(n),),
        "permutation": (n,),
        "permuted": (np.arange(n),),
        "dirichlet": (CHANCES * 10, n // 4),
        "multinomial": (100, CHANCES, n // 4),
        "multivariate_hypergeometric": ([100, 200, 300, 400], 60, n // 4),
        "multivariate_normal": (CHANCES, COV, n // 4),
    }


def varied(name, n):
    """Each parameter is an array, from a half to one and a half times its fixed value."""
    rng = np.random.default_rng(0)
    if name == "multinomial":
        return rng.integers(50, 150, n // 4), rng.dirichlet(CHANCES * 10, n // 4)
    return tuple((x * rng.uniform(0.5, 1.5, n)).astype(type(x)) for x in PARAMETERS[name])


VARIED = [*(name for name, parameters in PARAMETERS.items() if parameters), "multinomial"]


def step_of_agents(random, n=10**5):
    """What an agent model draws in a time step, from `numpy.random` or a stand-in for it."""
    rates = np.random.default_rng(0).gamma(2, 2, n)
    return lambda: (random.randn(n), random.poisson(rates), random.rand(n), random.randint(0, n, n))
