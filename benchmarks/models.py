"""Models as people write them for emcee, dynesty, pricing and reliability codes.

Each is a function of one sample, beside what a skilled NumPy user would write for a batch. Its
inputs are independent normals of the given centres and spreads.
"""

# ruff: noqa: B008, B905

import functools
import math
from collections import namedtuple
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import special, stats

Model = namedtuple("Model", "function batch centres spreads")
MODELS = {}
g = np.random.default_rng(7)
t = np.linspace(0, 10, 50)
err = 0.1 + 0.4 * g.random(50)
y = 1.5 * t - 2 + err * g.standard_normal(50)
X = g.standard_normal((200, 4))
hits = g.random(200) < special.expit(X @ [1, -1, 0.5, 0])
HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)


def add(function, batch, centres, spreads, name=None):
    centres = np.asarray(centres, float)
    MODELS[name or function.__name__] = Model(
        function, batch, centres, spreads * np.ones_like(centres)
    )


def columns(batch):
    return batch.T[:, :, None]


# A prior and a likelihood, joined by a finiteness test.
def flat_prior(theta):
    slope, offset, log_extra = theta
    return 0.0 if 0 < slope < 5 and -10 < offset < 10 and -10 < log_extra < 1 else -np.inf


def line_fit(theta, x, y, yerr):
    prior = flat_prior(theta)
    if not np.isfinite(prior):
        return -np.inf
    line = theta[0] * x + theta[1]
    variance = yerr**2 + line**2 * np.exp(2 * theta[2])
    return prior - 0.5 * np.sum((y - line) ** 2 / variance + np.log(variance))


def line_fit_batch(batch):
    slope, offset, log_extra = columns(batch)
    line = slope * t + offset
    variance = err**2 + line * line * np.exp(2 * log_extra)
    return -0.5 * ((y - line) ** 2 / variance + np.log(variance)).sum(1)


add(functools.partial(line_fit, x=t, y=y, yerr=err), line_fit_batch, [1.5, -2, -3], 0.1, "line_fit")


# A class that holds its data.
class Decay:
    def __init__(self, times, counts):
        self.times, self.counts = times, counts

    def rate(self, height, lifetime, floor):
        return height * np.exp(-self.times / lifetime) + floor

    def __call__(self, theta):
        rate = self.rate(*theta)
        return np.sum(self.counts * np.log(rate) - rate)


decay = Decay(t, g.poisson(40 * np.exp(-t / 3) + 2))


def decay_batch(batch):
    rate = decay.rate(*columns(batch))
    return np.log(rate) @ decay.counts - rate.sum(1)


add(decay, decay_batch, [40, 3, 2], 0.1, "callable_object")


# A dataclass of settings, and one built from the sample.
@dataclass(frozen=True)
class Beam:
    width: float
    depth: float
    length: float = 100.0

    @property
    def inertia(self):
        return self.width * self.depth**3 / 12


def deflection(x):
    beam = Beam(width=x[0], depth=x[1])
    return x[2] * beam.length**3 / (3 * x[3] * beam.inertia)


add(
    deflection,
    lambda b: b[:, 2] * 4e6 / (b[:, 3] * b[:, 0] * b[:, 1] * b[:, 1] * b[:, 1]),
    [2, 4, 1e3, 3e7],
    [0.05, 0.1, 100, 1e6],
)


# SciPy's densities, called and frozen.
slope_prior = stats.norm(0, 5)


def scipy_densities(theta):
    slope, offset, sd = theta
    prior = slope_prior.logpdf(slope) + stats.gamma.logpdf(sd, 2, scale=0.5)
    return prior + stats.norm.logpdf(y, loc=slope * t + offset, scale=sd).sum()


def scipy_densities_batch(batch):
    slope, offset, sd = batch.T
    squares = ((y - slope[:, None] * t - offset[:, None]) ** 2).sum(1)
    return (
        -(slope**2) / 50
        - math.log(5)
        - 51 * HALF_LOG_TAU
        + np.log(4 * sd)
        - 2 * sd
        - 50 * np.log(sd)
        - squares / (2 * sd**2)
    )


add(scipy_densities, scipy_densities_batch, [1.5, -2, 0.4], 0.02)

# A mixture likelihood, through a 2-D array and logsumexp along an axis.
waits = np.r_[g.normal(2, 0.3, 40), g.normal(4.3, 0.4, 60)]


def mixture(theta):
    means, sds = theta[:2], np.exp(theta[2:4])
    share = special.expit(theta[4])
    terms = np.log(np.array([share, 1 - share]) / sds) - 0.5 * ((waits[:, None] - means) / sds) ** 2
    return special.logsumexp(terms, axis=1).sum()


def mixture_batch(batch):
    a, b, log_sa, log_sb, logit = columns(batch)
    share = special.expit(logit)
    first = np.log(share) - log_sa - 0.5 * ((waits - a) * np.exp(-log_sa)) ** 2
    second = np.log1p(-share) - log_sb - 0.5 * ((waits - b) * np.exp(-log_sb)) ** 2
    return (np.maximum(first, second) + np.log1p(np.exp(-np.abs(first - second)))).sum(1)


add(mixture, mixture_batch, [2, 4.3, -1.2, -0.9, -0.4], 0.05)

# Parameters by name, and bounds in a dict.
BOUNDS = {"amplitude": (0, 10), "frequency": (0, 3), "phase": (-4, 4)}


def named_parameters(theta):
    p = dict(zip(BOUNDS, theta))
    if not all(low < p[name] < high for name, (low, high) in BOUNDS.items()):
        return -np.inf
    return -0.5 * np.sum((y - p["amplitude"] * np.sin(p["frequency"] * t + p["phase"])) ** 2)


def named_parameters_batch(batch):
    amplitude, frequency, phase = columns(batch)
    return -0.5 * ((y - amplitude * np.sin(frequency * t + phase)) ** 2).sum(1)


add(named_parameters, named_parameters_batch, [2, 1, 0], 0.1)

# Columns of a DataFrame.
trial = pd.DataFrame({"dose": np.linspace(-1, 1, 24), "n": 10, "deaths": np.arange(24) * 10 // 24})


def data_frame(theta):
    p = 1 / (1 + np.exp(-(theta[0] + theta[1] * trial["dose"])))
    return (trial.deaths * np.log(p) + (trial.n - trial.deaths) * np.log(1 - p)).sum()


def data_frame_batch(batch, dose=trial.dose.to_numpy(), deaths=trial.deaths.to_numpy(float)):
    eta = batch[:, :1] + batch[:, 1:] * dose
    return eta @ deaths - 10 * np.log1p(np.exp(eta)).sum(1)


add(data_frame, data_frame_batch, [0, 2], 0.2)


# Logistic regression, with a boolean mask on the data.
def logistic(beta):
    p = special.expit(X @ beta)
    return np.log(p[hits]).sum() + np.log1p(-p[~hits]).sum() - beta @ beta / 8


def logistic_batch(batch, signed=(X * np.where(hits, -1, 1)[:, None]).T):
    return -np.log1p(np.exp(batch @ signed)).sum(1) - (batch * batch).sum(1) / 8


add(logistic, logistic_batch, [1, -1, 0.5, 0], 0.2)

# Group effects, picked by an index array.
group = g.integers(8, size=50)


def hierarchical(theta):
    mean, log_sd, *effects = theta
    effects = np.asarray(effects)
    return -0.5 * np.sum(effects**2) - 0.5 * np.sum(
        ((y - mean - np.exp(log_sd) * effects[group]) / err) ** 2
    )


def hierarchical_batch(batch):
    effects = batch[:, 2:]
    misfit = (y - batch[:, :1] - (np.exp(batch[:, 1:2]) * effects)[:, group]) / err
    return -0.5 * (np.einsum("ij,ij->i", effects, effects) + np.einsum("ij,ij->i", misfit, misfit))


add(hierarchical, hierarchical_batch, np.zeros(10), 0.5)


# A branch for each datum.
def huber(theta):
    total = 0.0
    for ti, yi in zip(t, y):
        r = abs(yi - theta[0] * ti - theta[1])
        if r < 0.4:
            total += r * r / 2
        else:
            total += 0.4 * (r - 0.2)
    return -total


def huber_batch(batch):
    r = np.abs(y - batch[:, :1] * t - batch[:, 1:])
    inner = np.minimum(r, 0.4)
    return -(inner * (r - inner / 2)).sum(1)


add(huber, huber_batch, [1.5, -2], 0.1)

# A price path by cumsum, with settings in a namespace.
market = SimpleNamespace(spot=100.0, strike=100.0, rate=0.03, vol=0.2, steps=52)


def log_returns(z):
    dt = 1 / market.steps
    return (market.rate - market.vol**2 / 2) * dt + market.vol * math.sqrt(dt) * z


def asian(z):
    path = market.spot * np.exp(np.cumsum(log_returns(z)))
    return math.exp(-market.rate) * max(path.mean() - market.strike, 0)


add(
    asian,
    lambda b: math.exp(-0.03) * np.maximum(100 * np.exp(log_returns(b).cumsum(1)).mean(1) - 100, 0),
    np.zeros(52),
    1,
)


# A path written into an array.
def drawdown(z):
    price = np.empty(len(z) + 1)
    price[0] = 1.0
    for i, shock in enumerate(z):
        price[i + 1] = price[i] * (1 + 0.002 + 0.03 * shock)
    return np.max(1 - price / np.maximum.accumulate(price))


def drawdown_batch(batch):
    price = np.cumprod(1.002 + 0.03 * batch, axis=1)
    return np.max(1 - price / np.maximum(np.maximum.accumulate(price, axis=1), 1), axis=1)


add(drawdown, drawdown_batch, np.zeros(36), 1)


# An ODE by Runge-Kutta, on small arrays.
def sir(state, infection, recovery):
    s, i = state[0], state[1]
    return np.array([-infection * s * i, infection * s * i - recovery * i])


def epidemic(rates, start=np.array([0.99, 0.01])):
    state, peak = start.copy(), 0.0
    for _ in range(40):
        k1 = sir(state, *rates)
        k2 = sir(state + 0.5 * k1, *rates)
        state += k2
        peak = np.maximum(peak, state[1])
    return peak


add(
    epidemic,
    lambda b: epidemic(b.T.copy(), np.repeat([[0.99], [0.01]], len(b), 1)),
    [0.5, 0.2],
    0.02,
)


# A list that grows.
def present_value(x):
    flows = [-100.0]
    for year in range(1, 11):
        flows.append(x[0] * (1 + x[1]) ** year - x[2])
    return sum(flow / 1.07**year for year, flow in enumerate(flows))


def present_value_batch(batch):
    revenue, total = batch[:, 0].copy(), -100.0
    for year in range(1, 11):
        revenue *= 1 + batch[:, 1]
        total = total + (revenue - batch[:, 2]) / 1.07**year
    return total


add(present_value, present_value_batch, [30, 0.03, 10], [3, 0.01, 1])


# Iteration until convergence.
def kepler(x):
    mean_anomaly, eccentricity = x
    anomaly = mean_anomaly
    while True:
        step = (anomaly - eccentricity * math.sin(anomaly) - mean_anomaly) / (
            1 - eccentricity * math.cos(anomaly)
        )
        anomaly -= step
        if abs(step) < 1e-12:
            break
    return 1 - eccentricity * math.cos(anomaly)


def kepler_batch(batch):
    mean_anomaly, eccentricity = batch.T.copy()
    anomaly, step = mean_anomaly.copy(), np.inf
    while np.max(np.abs(step)) >= 1e-12:
        step = (anomaly - eccentricity * np.sin(anomaly) - mean_anomaly) / (
            1 - eccentricity * np.cos(anomaly)
        )
        anomaly -= step
    return 1 - eccentricity * np.cos(anomaly)


add(kepler, kepler_batch, [2, 0.4], [1, 0.05])

# A table looked up at the sample.
speeds, powers = np.arange(0.0, 26), np.clip((np.arange(0.0, 26) / 12) ** 3, 0, 1)


def turbine(wind):
    return np.interp(wind, speeds, powers).sum()


add(turbine, lambda b: np.interp(b, speeds, powers).sum(1), np.full(6, 9), 3)


# Reshaped coordinates, and pairs.
def cluster_energy(x):
    atoms = x.reshape(-1, 3)
    energy = 0.0
    for i in range(len(atoms)):
        for j in range(i):
            r = np.linalg.norm(atoms[i] - atoms[j])
            energy += 4 * (r**-12 - r**-6)
    return energy


def cluster_energy_batch(batch, pairs=np.triu_indices(5, 1)):
    atoms = batch.reshape(len(batch), -1, 3)
    apart = atoms[:, pairs[0]] - atoms[:, pairs[1]]
    inverse = 1 / np.einsum("ijk,ijk->ij", apart, apart)
    sixth = inverse * inverse * inverse
    return 4 * (sixth * (sixth - 1)).sum(1)


add(
    cluster_energy,
    cluster_energy_batch,
    1.1 * np.array([0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 1, 1]),
    0.03,
)


# A small linear system.
def springs(k):
    stiffness = np.array([[k[0] + k[1], -k[1], 0], [-k[1], k[1] + k[2], -k[2]], [0, -k[2], k[2]]])
    return np.linalg.solve(stiffness, np.array([1.0, 1.0, 2.0]))[-1]


def springs_batch(batch):
    parts = np.array(
        [
            [[1, 0, 0], [0, 0, 0], [0, 0, 0]],
            [[1, -1, 0], [-1, 1, 0], [0, 0, 0]],
            [[0, 0, 0], [0, 1, -1], [0, -1, 1]],
        ],
        float,
    )
    return np.linalg.solve(
        (batch @ parts.reshape(3, 9)).reshape(-1, 3, 3), np.array([1.0, 1.0, 2.0])
    )[:, -1]


add(springs, springs_batch, [10, 8, 6], 0.5)

# Assignment through a mask that depends on the sample.
exposure = g.uniform(1, 5, 30)


def credit_loss(z):
    health = 0.5 * z[0] + math.sqrt(0.75) * z[1:]
    loss = np.zeros_like(health)
    loss[health < -1.5] = 0.6
    return loss @ exposure


add(
    credit_loss,
    lambda b: 0.6 * ((0.5 * b[:, :1] + math.sqrt(0.75) * b[:, 1:] < -1.5) @ exposure),
    np.zeros(31),
    1,
)


# Complex numbers.
def filter_gain(x):
    resistance, inductance, capacitance = x
    impedance = resistance + 1j * (900 * inductance - 1 / (900 * capacitance))
    return abs(resistance / impedance)


add(
    filter_gain,
    lambda b: b[:, 0] / np.sqrt(b[:, 0] ** 2 + (900 * b[:, 1] - 1 / (900 * b[:, 2])) ** 2),
    [50, 0.1, 1e-5],
    [2, 0.003, 3e-7],
)
