"""Exponential samples by inverting the cdf, and normal ones by Box-Muller, written out by hand."""

import math

from scipy import stats

import fastmc as mc
from fastmc import kernels as k


def box_muller(stream):
    radius, angle = math.sqrt(-2 * math.log(k.uniform(stream))), 2 * math.pi * k.uniform(stream)
    return radius * math.cos(angle), radius * math.sin(angle)


exponentials = mc.from_ppf(lambda u: -math.log1p(-u)).sample(10**5, rng=0)
normals = mc.Custom(box_muller, dim=2).sample(10**5, rng=1).ravel()

p_values = stats.kstest(exponentials, "expon").pvalue, stats.kstest(normals, "norm").pvalue
print("Kolmogorov-Smirnov p-values: exponential {:.2f}, normal {:.2f}".format(*p_values))
