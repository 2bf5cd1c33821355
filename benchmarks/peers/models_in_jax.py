"""Five of the models, rewritten for `jit(vmap(...))`."""

import jax
import numpy as np
from jax import numpy as jnp

from benchmarks import models as m

jax.config.update("jax_enable_x64", True)


def line_fit(theta):
    line = theta[0] * m.t + theta[1]
    variance = m.err**2 + line**2 * jnp.exp(2 * theta[2])
    inside = jnp.all((theta > np.array([0, -10, -10])) & (theta < np.array([5, 10, 1])))
    return jnp.where(
        inside, -0.5 * jnp.sum((m.y - line) ** 2 / variance + jnp.log(variance)), -jnp.inf
    )


def mixture(theta):
    share = jax.nn.sigmoid(theta[4])
    first, second = (
        jnp.log(weight) - theta[2 + k] - 0.5 * ((m.waits - theta[k]) / jnp.exp(theta[2 + k])) ** 2
        for k, weight in enumerate([share, 1 - share])
    )
    return jnp.logaddexp(first, second).sum()


def logistic(beta):
    signed = m.X * np.where(m.hits, -1, 1)[:, None]
    return -jnp.log1p(jnp.exp(signed @ beta)).sum() - beta @ beta / 8


def asian(z):
    path = m.market.spot * jnp.exp(jnp.cumsum(m.log_returns(z)))
    return np.exp(-m.market.rate) * jnp.maximum(path.mean() - m.market.strike, 0)


def epidemic(rates):
    def slopes(s, i):
        return -rates[0] * s * i, rates[0] * s * i - rates[1] * i

    def step(_, state):
        s, i, peak = state
        ds, di = slopes(s, i)
        ds, di = slopes(s + 0.5 * ds, i + 0.5 * di)
        return s + ds, i + di, jnp.maximum(peak, i + di)

    return jax.lax.fori_loop(0, 40, step, (0.99, 0.01, 0.0))[2]


IN_JAX = {f.__name__: f for f in (line_fit, mixture, logistic, asian, epidemic)}


def estimator(name, size):
    """The sums that a mean and its error need, from one batch."""
    model, function, key = m.MODELS[name], IN_JAX[name], jax.random.key(0)
    point = model.centres + model.spreads / 3
    np.testing.assert_allclose(function(jnp.array(point)), model.function(point), rtol=1e-9)

    @jax.jit
    def sums(key):
        z = jax.random.normal(key, (size, len(model.centres)))
        values = jax.vmap(function)(model.centres + model.spreads * z)
        return values.sum(), values @ values

    sums(key)
    return lambda: jax.block_until_ready(sums(key))
