"""Caution has a limit: ordinary library calls on data alone leave a function on lanes."""

import collections
import math
import re
import statistics
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, interpolate, linalg, optimize, sparse, special, stats

import fastmc as mc

df, a = pd.DataFrame({"g": [0, 1, 0, 1], "v": [1.0, 2, 3, 4]}), np.arange(6.0)
law, kde = stats.gamma(2), stats.gaussian_kde([1.0, 2, 4])
sp = interpolate.CubicSpline([0, 1, 2, 3], [0, 1, 0, 2])
m, S = mc.Gamma(2), sparse.eye(3, format="csr")
CALLS = [
    lambda: df.sum().iloc[1],
    lambda: df.sum()["v"],
    lambda: df.mean().sum(),
    lambda: df.groupby("g").v.mean().iloc[0],
    lambda: df.loc[1, "v"],
    lambda: df.iloc[2].v,
    lambda: df[df.g == 1].v.sum(),
    lambda: df.v.std(),
    lambda: df.values.sum(),
    lambda: df.to_numpy()[1, 1],
    lambda: df["v"].cumsum().iloc[-1],
    lambda: df.cov().values[0, 0],
    lambda: len(df),
    lambda: sum(r.v for r in df.itertuples()),
    lambda: sum(r["v"] for _, r in df.iterrows()),
    lambda: df.v.apply(lambda t: t * 2).sum(),
    lambda: law.mean(),
    lambda: law.ppf(0.3),
    lambda: stats.norm(1, 2).cdf(0.3),
    lambda: stats.norm.ppf(0.975),
    lambda: sp(1.5),
    lambda: sp.integrate(0, 2),
    lambda: kde(1.0)[0],
    lambda: float(Fraction(1, 3) + 1),
    lambda: float(Decimal("1.5") * 2),
    lambda: len(re.findall("a", "banana")),
    lambda: m.logpdf(1.0),
    lambda: mc.Normal(1, 2).cdf(0.4),
    lambda: sum(i * j for i, j in np.ndindex(2, 3)),
    lambda: np.ma.array(a, mask=a > 3).sum(),
    lambda: np.mgrid[0:2, 0:3].sum(),
    lambda: linalg.expm(np.eye(2)).sum(),
    lambda: np.linalg.eigh(np.eye(2))[0][0],
    lambda: optimize.brentq(lambda y: y * y - 2, 0, 2),
    lambda: integrate.quad(math.sin, 0, 1)[0],
    lambda: statistics.stdev([1, 2, 4]),
    lambda: (S @ a[:3]).sum(),
    lambda: np.polynomial.legendre.leggauss(5)[0][0],
    lambda: collections.Counter("aab").most_common()[0][1],
    lambda: special.comb(10, 3, exact=True),
    lambda: np.histogram(a)[0][0],
    lambda: np.unique(a).size,
]


@pytest.mark.parametrize("call", CALLS)
def test_it_is_traced(call):
    found = mc.expect(lambda x: x + call(), mc.Normal(), 100, rng=0)
    assert found.path == "simd"
    assert found.value == pytest.approx(mc.Normal().sample(100, rng=0).mean() + call())
