"""NumPy's draws of one number, by name, each as a record and the parameters to give it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from . import derived
from .families import every_law
from .hypergeometric import Hypergeometric
from .law import Law


class Form(NamedTuple):
    """`fields` takes NumPy's `parameters`, as arrays or as lanes. The last have the `defaults`.

    An array for any of the first so many `wholes` must be of integers.
    """

    law: type[Law]
    parameters: str
    defaults: tuple[float, ...] = ()
    fields: Callable[..., tuple[Any, ...]] = lambda *given: given
    wholes: int = 0


def _standard(law: type[Law], parameters: str = "") -> Form:
    return Form(law, parameters, (), lambda *given: (*given, *law.defaults.values()))


_LAWS, _UNIT = every_law(), (0.0, 1.0)

FORMS = {
    "beta": Form(_LAWS["beta"], "a b"),
    "binomial": Form(_LAWS["binomial"], "n p", wholes=1),
    "chisquare": Form(_LAWS["gamma"], "df", (), lambda df: (df / 2, 2.0)),
    "exponential": Form(derived.Exponential, "scale", (1.0,)),
    "f": Form(derived.F, "dfnum dfden"),
    "gamma": Form(_LAWS["gamma"], "shape scale", (1.0,)),
    "geometric": Form(_LAWS["geometric"], "p"),
    "gumbel": Form(_LAWS["gumbel"], "loc scale", _UNIT),
    "hypergeometric": Form(Hypergeometric, "ngood nbad nsample", wholes=3),
    "laplace": Form(_LAWS["laplace"], "loc scale", _UNIT),
    "logistic": Form(_LAWS["logistic"], "loc scale", _UNIT),
    "lognormal": Form(derived.LogNormal, "mean sigma", _UNIT),
    "logseries": Form(derived.LogSeries, "p"),
    "negative_binomial": Form(_LAWS["negative_binomial"], "n p"),
    "noncentral_chisquare": Form(derived.NoncentralChiSquared, "df nonc"),
    "noncentral_f": Form(derived.NoncentralF, "dfnum dfden nonc"),
    "normal": Form(derived.Normal, "loc scale", _UNIT),
    "pareto": Form(derived.Lomax, "a"),
    "poisson": Form(_LAWS["poisson"], "lam", (1.0,)),
    "power": Form(derived.Power, "a"),
    "random": _standard(derived.Random),
    "rayleigh": Form(derived.Rayleigh, "scale", (1.0,)),
    "standard_cauchy": _standard(_LAWS["cauchy"]),
    "standard_exponential": _standard(_LAWS["exponential"]),
    "standard_gamma": _standard(_LAWS["gamma"], "shape"),
    "standard_normal": _standard(_LAWS["normal"]),
    "standard_t": _standard(_LAWS["student_t"], "df"),
    "triangular": Form(_LAWS["triangular"], "left mode right"),
    "uniform": Form(_LAWS["uniform"], "low high", _UNIT),
    "vonmises": Form(derived.VonMises, "mu kappa"),
    "wald": Form(derived.Wald, "mean scale"),
    "weibull": _standard(_LAWS["weibull"], "a"),
    "zipf": Form(derived.Zipf, "a"),
}
