"""The families in mpmath. Each takes a point and its fields, and gives the log density and a
function for the mass below the point, or with a true argument for that above it.
"""

import mpmath as mp


def _two(below, above):
    return lambda is_above: above if is_above else below


def _by_quadrature(log_kernel, w, slope, bend, is_above):
    """For a log-concave density of w. The tail away from the mode is integrated."""
    way, top = -mp.sign(slope) or 1, log_kernel(w)
    step = way / (abs(slope) + mp.sqrt(abs(bend)))
    digits = mp.mp.dps

    def relative(t):
        with mp.workdps(digits):
            return mp.exp(log_kernel(w + t * step) - top)

    with mp.workdps(18):
        integral = mp.quad(relative, [0, 2, 8, 32, 128, 512], method="gauss-legendre")
    near = integral * abs(step) * mp.exp(top)
    return near if (way > 0) == bool(is_above) else 1 - near


def _gamma_tail(a, x, is_above):
    if a < 100:
        return mp.gammainc(a, *((x, mp.inf) if is_above else (0, x)), regularized=True)
    level = mp.loggamma(a)
    return _by_quadrature(lambda w: a * w - mp.exp(w) - level, mp.log(x), a - x, x, is_above)


def _beta_tail(a, b, x, y, is_above):
    if is_above:
        a, b, x, y = b, a, y, x
    if min(a, b) >= 20:
        level = mp.log(mp.beta(a, b))

        def log_kernel(w):
            return a * w - (a + b) * mp.log1p(mp.exp(w)) - level

        return _by_quadrature(log_kernel, mp.log(x / y), a * y - b * x, (a + b) * x * y, False)
    with mp.workdps(400):  # the series in the smaller of x and y, and perhaps its complement
        a, b, x = (a, b, x) if (is_low := x < y) else (b, a, y)
        term, total, n = mp.mpf(1), mp.mpf(1), 0
        while term > total * mp.eps:
            term, n = term * (a + b + n) / (a + 1 + n) * x, n + 1
            total += term
        tail = total * x**a * mp.exp(b * mp.log1p(-x)) / (a * mp.beta(a, b))
        return tail if is_low else 1 - tail


def _normal(x, loc, scale):
    z = (x - loc) / scale
    return -z * z / 2 - mp.log(scale * mp.sqrt(2 * mp.pi)), _two(mp.ncdf(z), mp.ncdf(-z))


def _lognormal(x, mean, sigma):
    density, tail = _normal(mp.log(x), mean, sigma)
    return density - mp.log(x), tail


def _truncated_normal(x, loc, scale, low, high):
    def between(a, b):
        with mp.workdps(500):
            a, b = (a - loc) / scale, (b - loc) / scale
            return mp.ncdf(-a) - mp.ncdf(-b) if a > 0 else mp.ncdf(b) - mp.ncdf(a)

    total = between(low, high)
    tail = _two(between(low, x) / total, between(x, high) / total)
    return _normal(x, loc, scale)[0] - mp.log(total), tail


def _from_hazard(log_density, hazard, is_of_above=True):
    tails = -mp.expm1(-hazard), mp.exp(-hazard)
    return log_density, _two(*(tails if is_of_above else tails[::-1]))


def _weibull(x, shape, scale):
    hazard = (x / scale) ** shape
    return _from_hazard(mp.log(shape * hazard / x) - hazard, hazard)


def _pareto(x, shape, scale):
    hazard = shape * mp.log(x / scale)
    return _from_hazard(mp.log(shape / x) - hazard, hazard)


def _gumbel(x, loc, scale):
    hazard = mp.exp((loc - x) / scale)
    return _from_hazard(mp.log(hazard / scale) - hazard, hazard, False)


def _symmetric(log_density, outer):
    def law(x, loc, scale):
        z = (x - loc) / scale
        near = outer(abs(z))
        tails = (near, 1 - near) if z < 0 else (1 - near, near)
        return log_density(abs(z)) - mp.log(scale), _two(*tails)

    return law


def _student_t(x, df, loc, scale):
    def log_density(z):
        return -(df + 1) / 2 * mp.log1p(z * z / df) - mp.log(mp.sqrt(df) * mp.beta(df / 2, 0.5))

    def outer(z):
        return _beta_tail(df / 2, mp.mpf(0.5), df / (df + z * z), z * z / (df + z * z), False) / 2

    return _symmetric(log_density, outer)(x, loc, scale)


def _triangular(x, low, mode, high):
    with mp.workdps(1400):
        end = low if x < mode or mode == high else high
        height = (x - end) / (mode - end)
        outer = height * abs(x - end) / (high - low)
        tails = (outer, 1 - outer) if end == low else (1 - outer, outer)
        return mp.log(2 * height / (high - low)), _two(*tails)


def _gamma(x, shape, scale):
    z = x / scale
    density = shape * mp.log(z) - z - mp.loggamma(shape) - mp.log(x)
    return density, lambda is_above: _gamma_tail(shape, z, is_above)


def _beta(x, a, b):
    density = (a - 1) * mp.log(x) + (b - 1) * mp.log1p(-x) - mp.log(mp.beta(a, b))
    return density, lambda is_above: _beta_tail(a, b, x, 1 - x, is_above)


def _poisson(k, rate):
    mass = k * mp.log(rate) - rate - mp.loggamma(k + 1)
    return mass, lambda is_above: _gamma_tail(k + 1, rate, not is_above)


def _binomial(k, n, p):
    mass = mp.log(mp.binomial(n, k)) + k * mp.log(p) + (n - k) * mp.log1p(-p)
    if k == n:
        return mass, _two(1, 0)
    return mass, lambda is_above: _beta_tail(k + 1, n - k, p, 1 - p, not is_above)


def _negative_binomial(k, n, p):
    mass = mp.log(mp.binomial(k + n - 1, k)) + n * mp.log(p) + k * mp.log1p(-p)
    return mass, lambda is_above: _beta_tail(n, k + 1, p, 1 - p, is_above)


EXACT = {
    "Bernoulli": lambda k, p: _binomial(k, mp.mpf(1), p),
    "Beta": _beta,
    "Binomial": _binomial,
    "Cauchy": _symmetric(lambda z: -mp.log(mp.pi * (1 + z * z)), lambda z: mp.acot(z) / mp.pi),
    "Exponential": lambda x, scale: _weibull(x, 1, scale),
    "Gamma": _gamma,
    "Geometric": lambda k, p: _from_hazard(mp.log(p * (1 - p) ** (k - 1)), -k * mp.log1p(-p)),
    "Gumbel": _gumbel,
    "Laplace": _symmetric(lambda z: -z - mp.log(2), lambda z: mp.exp(-z) / 2),
    "Logistic": _symmetric(lambda z: -z - 2 * mp.log1p(mp.exp(-z)), lambda z: mp.sigmoid(-z)),
    "LogNormal": _lognormal,
    "NegativeBinomial": _negative_binomial,
    "Normal": _normal,
    "Pareto": _pareto,
    "Poisson": _poisson,
    "StudentT": _student_t,
    "Triangular": _triangular,
    "TruncatedNormal": _truncated_normal,
    "Uniform": lambda x, low, high: (
        -mp.log(high - low),
        _two((x - low) / (high - low), (high - x) / (high - low)),
    ),
    "Weibull": _weibull,
}
