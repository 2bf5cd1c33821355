"""Five of the models and three trials, rewritten for `jit(vmap(...))`."""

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


def dart(key):
    x, y = jax.random.uniform(key, 2, minval=-1, maxval=1)
    return x**2 + y**2 <= 1


def craps(key):
    def roll(key):
        key, own = jax.random.split(key)
        return key, jax.random.randint(own, 2, 1, 7).sum()

    key, point = roll(key)
    is_over = jnp.isin(point, jnp.array([2, 3, 7, 11, 12]))
    _, total = jax.lax.while_loop(
        lambda state: ~is_over & (state[1] != point) & (state[1] != 7),
        lambda state: roll(state[0]),
        (key, point * 0),
    )
    return jnp.where(is_over, (point == 7) | (point == 11), total == point)


def doubling_bettor(key):
    def bet(state, u):
        funds, wager = state
        after = jnp.where(u < 18 / 37, funds + wager, funds - wager)
        return (
            after,
            jnp.where(u < 18 / 37, 10, jnp.minimum(2 * wager, after)) * (after > 0),
        ), None

    return jax.lax.scan(bet, (1000, 10), jax.random.uniform(key, 200))[0][0]


TRIALS_IN_JAX = {f.__name__: f for f in (dart, craps, doubling_bettor)}


def _batch(values_from):
    """The sums that a mean and its error need, from one batch."""

    @jax.jit
    def sums(key):
        values = values_from(key).astype(float)
        return values.sum(), values @ values

    sums(key := jax.random.key(0))
    return lambda: jax.block_until_ready(sums(key))


def of_normals(function, centres, spreads, size):
    shape = size, len(centres)
    return _batch(lambda key: jax.vmap(function)(centres + spreads * jax.random.normal(key, shape)))


def of_trial(trial, size):
    return _batch(lambda key: jax.vmap(trial)(jax.random.split(key, size)))


def estimator(name, size):
    model, function = m.MODELS[name], IN_JAX[name]
    point = model.centres + model.spreads / 3
    np.testing.assert_allclose(function(jnp.array(point)), model.function(point), rtol=1e-9)
    return of_normals(function, model.centres, model.spreads, size)
