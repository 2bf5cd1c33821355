"""A case for each family that cases.py does not list, and for numerical inversion.

They are kept apart because asv also runs cases.py on commits that have none of them.
"""

import functools
import types

from scipy import stats
from scipy.stats.sampling import NumericalInversePolynomial

import fastmc as mc
from fastmc.distributions._family import FAMILIES

from .cases import CASES, Case, direct, rng


def case_of(law, baseline, library):
    ours = direct(lambda n: law.sample(n, rng=rng))
    return Case(lambda n: (n,), ours, direct(lambda n: baseline(size=n)), "draws", 10**6, library)


def baseline_of(law):
    """The function of a size that draws it without fastmc, and the name of that library."""
    way, (twin, *arguments) = law._in_numpy, law._in_scipy
    if way is None:
        return functools.partial(getattr(stats, twin).rvs, *arguments, random_state=rng), "SciPy"
    way = getattr(rng, way) if isinstance(way, str) else functools.partial(way, rng)
    return functools.partial(way, *law._examples[0]), "NumPy"


def quartic(x):
    return -(x**4)


LISTED = {name.partition(", rate")[0] for name in CASES}
FAMILY_CASES = {
    name: case_of(law, *baseline_of(law))
    for law in (kind(*kind._examples[0]) for kind in FAMILIES)
    if (name := law._law.name().replace("_", " ")) not in LISTED
}
INVERTED = NumericalInversePolynomial(types.SimpleNamespace(logpdf=quartic), random_state=rng)


def from_quartic(n):
    """It is built late, as that starts threads, and asv forks after importing this."""
    return functools.partial(mc.from_logpdf(quartic).sample, n, rng=rng)


FAMILY_CASES["quartic, from its logpdf"] = case_of(None, INVERTED.rvs, "SciPy")._replace(
    ours=from_quartic
)
