"""Functions of three normals, in each kind of NumPy, pandas and SciPy that must run on lanes."""

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev, Polynomial, legendre
from scipy import integrate, interpolate, linalg, special, stats

import fastmc as mc

rng = np.random.default_rng(0)
T, Y, A = np.linspace(0, 2, 30), rng.normal(size=30), rng.normal(size=(30, 3))
CUBE, KNOTS = rng.normal(size=(4, 3, 10)), np.sort(rng.uniform(-2, 2, 25))
TABLE = pd.DataFrame(
    {"t": T, "y": np.where(Y > 1, np.nan, Y), "n": np.arange(30)}, index=range(30, 0, -1)
)
SPLINE, LINE = (
    interpolate.CubicSpline(T, Y),
    interpolate.interp1d(T, Y, fill_value=(0, 1), bounds_error=False),
)


def flat(*parts):
    return np.concatenate([np.ravel(part) for part in parts])


def matrix(x):
    return np.outer(x, x) + np.diag(np.exp(x)) + 0.1


def whole(value, size):
    return int(abs(value) * 7) % size


def writing(x):
    a = np.zeros((4, 12))
    a[0, :3], a[1] = x, x[0]
    a[2:, ::2] += x[1]
    row = a[3]
    row[1::2] = a[0, :6][::-1]
    a.T[5] *= 2
    np.fill_diagonal(a, x[2])
    np.exp(a[0], out=a[0])
    a[a > 1] -= 1
    a[a < 0] = -a[a < 0]
    return a.ravel()


def at_the_samples_index(x):
    counts, grid = np.zeros(5, int), np.ones((3, 4))
    for value in x:
        counts[whole(value, 5)] += 1
    grid[whole(x[0], 3)] = x[1]
    grid[:, whole(x[1], 4) - 4] *= 2
    np.add.at(counts, [0, 0, 1], 2)
    picks = (np.abs(x) * 7).astype(int) % 3
    return flat(
        counts, grid, A[whole(x[2], 30)], A[:2, picks], CUBE[1, picks, picks], x[np.argmax(x)]
    )


def stepping(x):
    u = np.sin(T * x[0])
    for _ in range(50):
        u[1:-1] += 0.2 * (u[2:] - 2 * u[1:-1] + u[:-2])
        u = u * (1 - 0.01 * x[1] ** 2)
    return u


def rows_of_data(x):
    total = np.zeros(3)
    for row, y in zip(A, Y, strict=True):
        total += row * np.exp(-((row @ x - y) ** 2))
    return total


def in_a_branch(x):
    grown = np.exp(T * x[0])
    if x[1] > 0:
        return grown.sum() + grown[3]
    while grown.max() > 1.5:
        grown = np.sqrt(grown)
    return grown.cumsum()[-2]


def series(x):
    fit = TABLE["y"] - x[0] * TABLE.t
    fit += x[1]
    kept = fit[TABLE.n > 3]
    return (
        *(fit.sum(), fit.mean(), fit.std(), np.std(fit), fit.max(), fit[30], fit.iloc[1]),
        *(kept.abs().sum(), np.exp(fit).sum(), fit[fit > 0].sum(), fit.fillna(0).to_numpy()[2]),
        *(
            (TABLE[["t", "n"]] @ x[:2]).sum(),
            TABLE.t.mul(x[0]).cumsum()[1],
            TABLE.t.iloc[whole(x[0], 30)],
        ),
    )


def of_each(law, x, level):
    density = law.logpmf if hasattr(law, "pmf") else law.logpdf
    return np.maximum(density(x), -1e9), law.cdf(x), law.ppf(level)


SCIPY = [
    *(stats.norm(1, 2), stats.expon(scale=2), stats.uniform(-1, 3), stats.cauchy(), stats.t(3, 1)),
    *(
        stats.gamma(2.5),
        stats.chi2(3),
        stats.beta(2, 3),
        stats.lognorm(0.5),
        stats.truncnorm(-1, 2),
    ),
    *(stats.laplace(), stats.halfnorm(), stats.weibull_min(2), stats.invgamma(3), stats.logistic()),
]
OURS = [
    *(
        mc.Normal(1, 2),
        mc.Exponential(2),
        mc.Uniform(-1, 2),
        mc.Cauchy(),
        mc.StudentT(3),
        mc.Gamma(2),
    ),
    *(mc.Beta(2, 3), mc.LogNormal(0.2, 0.5), mc.TruncatedNormal(0, 1, 0.5, 2)),
]
COUNTS = [
    stats.poisson(2),
    stats.binom(5, 0.3),
    stats.bernoulli(0.3),
    mc.Poisson(2),
    mc.Binomial(5, 0.3),
    mc.Bernoulli(0.3),
]
JOINT = mc.Product(
    mc.Mixture([mc.Normal(), stats.gamma(2, 1, 2)], [1, 2]), mc.MultivariateT(3, [0, 1], np.eye(2))
)

CASES = {
    **{
        f.__name__: f
        for f in (writing, at_the_samples_index, stepping, rows_of_data, in_a_branch, series)
    },
    "making": lambda x: flat(
        np.full(2, x[0]),
        np.linspace(x[0], x[1], 12),
        np.eye(2) * x[2],
        np.r_[x, 1],
        np.array([x, [1, 2, 3]]),
        np.ones_like(x),
        x.tolist(),
    ),
    "shapes": lambda x: flat(
        np.tile(x, 4).reshape(2, 6).T,
        np.roll(x, 1),
        np.vstack([x, x * 2]),
        np.triu(np.outer(x, x), 1),
        np.pad(x, 1),
        np.append(x, 3),
        *np.split(x, [1]),
        np.meshgrid(x, T[:2])[0],
        np.kron(x, [1, 2]),
    ),
    "types": lambda x: flat(
        (x * 5).astype(int) // 2,
        (x > 0) + (x > 1),
        (x > 0).sum(),
        x.astype(np.float32),
        np.round(x, 1),
        np.sign(x),
        np.uint8(3) * (x > 0),
    ),
    "axes": lambda x: flat(
        (CUBE * x[:, None]).sum(axis=(0, 2)),
        np.exp(CUBE * x[0]).mean(1, keepdims=True),
        np.std(CUBE + x[:, None], 1, ddof=1),
        (A * x).max(0),
        np.prod(A * x, 1),
        np.average(x, weights=[1, 2, 3]),
    ),
    "scans": lambda x: flat(
        np.cumsum(A * x, 0),
        np.cumprod(A * x, 1),
        np.minimum.accumulate(Y * x[0]),
        np.diff(x, 2),
        np.diff(x, prepend=0),
    ),
    "masks": lambda x: (
        Y[x[0] < Y].sum(),
        len(Y[x[0] < Y]),
        np.exp(Y[x[0] - 5 < Y]).mean(),
        Y[: whole(x[1], 30)].sum(),
        x[x > -5].max(),
        np.select([x[0] > 1, x[0] > 0], [1, x[1]]),
        sum(v for v in x[x > 0]),
    ),
    "sorting": lambda x: flat(
        np.sort(A @ x),
        np.argsort(np.round(A[:7] @ x), stable=True),
        np.argsort(x),
        np.median(A[:6] * x, 0),
        np.percentile(x, [10, 75]),
        np.argmin(A @ x),
        np.sort(A[:2] * x, axis=0),
    ),
    "searching": lambda x: flat(
        np.searchsorted(KNOTS, x),
        np.searchsorted(KNOTS[:5], x, "right"),
        np.digitize(x, KNOTS),
        np.searchsorted(np.cumsum(np.exp(Y * x[0])), 9),
    ),
    "interpolation": lambda x: flat(
        np.interp(x, T, Y),
        np.interp(x, KNOTS, Y[:25], -1, 1),
        np.interp(T, [0, 1, 2], x),
        SPLINE(x),
        LINE(x),
    ),
    "polynomials": lambda x: flat(
        np.polyval(x, T),
        np.poly1d([1, 2, 3])(x),
        Polynomial([1, 2, 3])(x),
        Chebyshev([1, 2, 3], [0, 4])(x[0]),
        legendre.legval(T, x),
        np.polyfit(T, Y * x[0] + x[1], 2),
        np.polyval(np.polyder(x), 2),
    ),
    "quadrature": lambda x: flat(
        np.trapezoid(np.exp(T * x[0]), T),
        integrate.simpson(np.sin(T * x[1]), x=T),
        integrate.cumulative_trapezoid(T * x[0], T, initial=0),
        integrate.fixed_quad(lambda t: np.cos(t * x[0]), 0, x[1])[0],
        integrate.quad(lambda t, a: np.exp(-a * t * t), 0, x[1], args=(abs(x[0]),))[0],
    ),
    "signals": lambda x: flat(
        np.convolve(x, [1, 2]), np.gradient(T * x[0]), np.abs(np.fft.rfft(x))
    ),
    "products": lambda x: flat(
        A.T @ (A * x),
        x @ CUBE,
        np.einsum("ijk,j->ik", CUBE, x),
        np.einsum("i,ij,j", x, matrix(x), x),
        np.cross(x, A[0]),
        np.tensordot(CUBE, x, (1, 0)),
        A.dot(x),
        np.trace(matrix(x)),
    ),
    "linear systems": lambda x: flat(
        np.linalg.solve(A[:3] + x, x),
        np.linalg.inv(matrix(x)),
        np.linalg.det(A[:3] * x + 1),
        *np.linalg.slogdet(A[:3] + x),
        np.linalg.solve(A[:3], x),
        np.linalg.matrix_power(matrix(x), 3),
    ),
    "factors": lambda x: flat(
        np.linalg.cholesky(matrix(x)),
        linalg.cho_solve(linalg.cho_factor(matrix(x)), x),
        linalg.solve_triangular(matrix(x), x),
        np.linalg.eigvalsh(matrix(x)),
        np.linalg.norm(A * x, axis=1),
        np.linalg.norm(x, 1),
    ),
    "special": lambda x: flat(
        *(
            f(x)
            for f in (
                special.ndtr,
                special.log_ndtr,
                special.j0,
                special.erfcx,
                special.log_expit,
                special.softmax,
                special.log_softmax,
            )
        ),
        special.logit(special.expit(x)),
        special.digamma(abs(x)),
        special.gammainc(2, abs(x)),
        special.xlogy(x > 0, abs(x)),
        special.betaln(abs(x), 2),
        special.logsumexp(A * x, 0),
        special.logsumexp(x, b=[1, 0, 2]),
        mc.logsumexp(x),
        special.comb(9, whole(x[0], 12)),
    ),
    "frozen laws": lambda x: flat(*(of_each(law, x[0], special.ndtr(x[1])) for law in SCIPY)),
    "our laws": lambda x: flat(
        *(of_each(law, x[0], special.ndtr(x[1])) for law in OURS), JOINT.logpdf(x)
    ),
    "counts": lambda x: flat(
        *(of_each(law, round(x[0] * 3), special.ndtr(x[1])) for law in COUNTS)
    ),
    "called laws": lambda x: flat(
        stats.norm.pdf(Y, x[0], np.exp(x[1])),
        stats.t.logpdf(Y, abs(x[0]) + 1),
        stats.poisson.logpmf([0, 3], np.exp(x[0])),
        stats.gamma(abs(x[0]), scale=2).sf(1.0),
        stats.norm.logcdf(x),
        stats.beta.isf(0.3, abs(x[0]) + 1, 2),
        mc.Normal(x[0], np.exp(x[1])).logpdf(Y),
        mc.Gamma(abs(x[0])).cdf(1.0),
    ),
    "joint laws": lambda x: flat(
        stats.multivariate_normal.logpdf(A, x, matrix(x)),
        stats.multivariate_normal(A[0], np.eye(3) + 1).pdf(x),
        stats.multivariate_t(A[0], np.eye(3), 4).logpdf(x),
        stats.dirichlet.logpdf(special.softmax(x), [1, 2, 3]),
        mc.Dirichlet([1, 2, 3]).logpdf(special.softmax(x)),
        mc.MultivariateNormal(x, matrix(x)).logpdf(A[0]),
    ),
}
