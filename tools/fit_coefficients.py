"""Fit the polynomials of the vector math, and print the module that holds them.

python tools/fit_coefficients.py > kernels/fastmc_kernels/maths/coefficients.py
"""

import mpmath as mp

mp.mp.dps = 80
HALF_LOG_2, QUARTER_PI = mp.log(2) / 2 * 1.0001, mp.pi / 4 * 1.0001


def in_square(function):
    return lambda z: function(mp.sqrt(z))


def scaled_erfc(t):
    x = 4 * (1 + t) / (1 - t)
    return (1 + 2 * x) * mp.exp(x * x) * mp.erfc(x) - 1


def stirling(x):
    return mp.loggamma(x) - (x - 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2


def quantile_ratio(w):
    x = mp.sqrt(-mp.expm1(-w))
    return mp.sqrt(2) * mp.erfinv(x) / x


# name, what the polynomial P stands for, the function, its interval, the number of terms
FITS = [
    (
        "EXP",
        "exp(r) = 1 + r + r^2 P(r)",
        lambda r: (mp.expm1(r) - r) / r**2,
        (-HALF_LOG_2, HALF_LOG_2),
        10,
    ),
    (
        "EXPM1",
        "The same, to the relative accuracy of exp(r) - 1",
        lambda r: (mp.expm1(r) - r) / r**2,
        (-HALF_LOG_2, HALF_LOG_2 * 1.0001),
        11,
    ),
    (
        "LOG",
        "2 atanh(s) = 2 s + s^3 P(s^2)",
        in_square(lambda s: (2 * mp.atanh(s) - 2 * s) / s**3),
        (0, 0.1716**2),
        7,
    ),
    (
        "LOG_PRECISE",
        "2 atanh(s) = 2 s + 2 s^3 / 3 + s^5 P(s^2)",
        in_square(lambda s: (2 * mp.atanh(s) - 2 * s - 2 * s**3 / 3) / s**5),
        (0, 0.1716**2),
        8,
    ),
    (
        "SIN",
        "sin(r) = r + r^3 P(r^2)",
        in_square(lambda r: (mp.sin(r) - r) / r**3),
        (0, QUARTER_PI**2),
        6,
    ),
    (
        "COS",
        "cos(r) = 1 - r^2 / 2 + r^4 P(r^2)",
        in_square(lambda r: (mp.cos(r) - 1 + r * r / 2) / r**4),
        (0, QUARTER_PI**2),
        6,
    ),
    (
        "ATAN",
        "atan(t) = t + t^3 P(t^2)",
        in_square(lambda t: (mp.atan(t) - t) / t**3),
        (0, 0.25),
        13,
    ),
    ("ERF", "erf(x) = x + x P(x^2)", in_square(lambda x: mp.erf(x) / x - 1), (0, 1), 13),
    (
        "ERFC",
        "(1 + 2 x) exp(x^2) erfc(x) = 1 + P((x - 4) / (x + 4))",
        scaled_erfc,
        (-1, 0.76),
        23,
    ),
    (
        "NORMAL_QUANTILE",
        "ndtri(u) = (2 u - 1) P(w - 3.125), where w = -log(4 u (1 - u)) is up to 6.25",
        lambda t: quantile_ratio(t + 3.125),
        (-3.125, 3.125),
        24,
    ),
    (
        "NORMAL_TAIL",
        "The same beyond that, with P(sqrt(w) - 4.25)",
        lambda t: quantile_ratio((t + 4.25) ** 2),
        (-1.75, 1.75),
        32,
    ),
    ("LGAMMA", "lgamma(2 + t) = t P(t)", lambda t: mp.loggamma(2 + t) / t, (-0.5, 0.5), 20),
    (
        "STIRLING",
        "lgamma(x) = (x - 1/2) log(x) - x + log(2 pi) / 2 + P(1 / x^2) / x, from x = 8",
        in_square(lambda y: stirling(1 / y) / y),
        (0, 1 / 64),
        7,
    ),
]

if __name__ == "__main__":
    print('"""Polynomials, constant term first. Written by tools/fit_coefficients.py."""')
    for name, meaning, function, interval, terms in FITS:
        print(f"\n# {meaning}\n{name} = (")
        for coefficient in mp.chebyfit(function, interval, terms, asc=True):
            print(f"    {float(coefficient)!r},")
        print(")")
