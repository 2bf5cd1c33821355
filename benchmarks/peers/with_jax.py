"""The cases in JAX: jitted, in float64, on the CPU, with the data already on its device."""

import jax
import jax.numpy as jnp
from jax import random

import markov_chain as chain
import poisson_groups as groups
from benchmarks.cases import COV, MEAN

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")


def jitted(function):
    """`function` takes a key and then the data, whose sizes are static."""

    def way(*data):
        sizes = [i + 1 for i, item in enumerate(data) if isinstance(item, int)]
        compiled, key = jax.jit(function, static_argnums=sizes), random.key(0)
        data = [item if isinstance(item, int) else jnp.asarray(item) for item in data]
        return lambda: jax.block_until_ready(compiled(key, *data))

    return way


def inverted(p, points):
    return jnp.searchsorted(jnp.cumsum(p), points / len(points))


def ess(x):
    weights = jnp.exp(x - x.max())
    return weights.sum() ** 2 / (weights @ weights)


def categorical(key, rows):
    cumulative = rows.cumsum(axis=1)
    return (cumulative < random.uniform(key, (len(rows), 1)) * cumulative[:, -1:]).sum(axis=1)


def self_normalised(columns, log_weights):
    weights = jax.nn.softmax(log_weights)
    means = [weights @ column for column in columns]
    pairs = zip(columns, means, strict=True)
    return means, [jnp.linalg.norm(weights * (column - mean)) for column, mean in pairs]


def plain(key, n):
    values = jnp.exp(random.normal(key, n))
    return values.mean(), values.std() / n**0.5


def cheap(key, n):
    x = 1.5 * random.normal(key, n)
    return self_normalised([x], x * x * (0.5 / 1.5**2 - 0.5) - jnp.log(1 + jnp.exp(-3 * x)))


def poisson_groups(key, n):
    a, b = random.gamma(key, jnp.array([[groups.A], [groups.B]], float), (2, n)) / groups.RATE
    log_a, log_b = jnp.log(a), jnp.log(b)
    terms = (jnp.log(jnp.exp(k * log_a - a) + jnp.exp(k * log_b - b)) for k in groups.UNLABELLED)
    return self_normalised([a, b], sum(terms))


def markov_chain(key, n):
    shapes = jnp.array([[[chain.M11], [chain.M22]], [[chain.M12], [chain.M21]]]) + 1.0
    a, b = random.beta(key, *shapes, (2, n))
    odds = a / (1 - a), b / (1 - b)
    columns = [a, b, *odds, jnp.log(odds[0] / odds[1])]
    return self_normalised(columns, jnp.where(a + b <= 1, 0.0, -jnp.inf))


WAYS = {
    name: jitted(function)
    for name, function in {
        "uniform": lambda key, n: random.uniform(key, (n,)),
        "normal": lambda key, n: random.normal(key, (n,)),
        "exponential": lambda key, n: random.exponential(key, (n,)),
        "cauchy": lambda key, n: random.cauchy(key, (n,)),
        "gamma": lambda key, n: random.gamma(key, 3.0, (n,)),
        "beta": lambda key, n: random.beta(key, 3.0, 5.0, (n,)),
        "student t": lambda key, n: random.t(key, 5.0, (n,)),
        "lognormal": lambda key, n: random.lognormal(key, 1.0, (n,)),
        "bernoulli": lambda key, n: random.bernoulli(key, 0.3, (n,)).astype(jnp.int64),
        "poisson, rate 4": lambda key, n: random.poisson(key, 4.0, (n,)),
        "poisson, rate 100": lambda key, n: random.poisson(key, 100.0, (n,)),
        "binomial": lambda key, n: random.binomial(key, 100, 0.3, (n,)),
        "dirichlet": lambda key, n: random.dirichlet(key, jnp.array([2.0, 3, 4]), (n,)),
        "truncated normal": lambda key, n: random.truncated_normal(key, 1, 3, (n,)),
        "multivariate normal, d = 10": lambda key, n: random.multivariate_normal(
            key, MEAN, COV, (n,)
        ),
        "alias, 10^3 weights": lambda key, p, n: random.choice(key, len(p), (n,), p=p),
        "alias, 10^6 weights": lambda key, p, n: random.choice(key, len(p), (n,), p=p),
        "systematic resampling": lambda key, p: inverted(
            p, jnp.arange(len(p)) + random.uniform(key)
        ),
        "stratified resampling": lambda key, p: inverted(
            p, jnp.arange(len(p)) + random.uniform(key, p.shape)
        ),
        "categorical, rows of 10": categorical,
        "logsumexp": lambda key, x: jax.nn.logsumexp(x),
        "softmax": lambda key, x: jax.nn.softmax(x),
        "log_softmax": lambda key, x: jax.nn.log_softmax(x),
        "ess": lambda key, x: ess(x),
        "mean and variance": lambda key, x: (x.mean(), x.var(ddof=1)),
        "weighted moments": lambda key, x, logs: self_normalised([x], logs),
        "accept": lambda key, x: jnp.log(random.uniform(key, x.shape)) < x,
        "plain": plain,
        "self-normalised, cheap density": cheap,
        "poisson groups": poisson_groups,
        "markov chain": markov_chain,
    }.items()
}
