"""Sums of ten terms that are large once in a billion, each from a million evaluations."""

import math

import numpy as np

import fastmc as mc

normals, limit = mc.Product(*[mc.Normal()] * 10), 6 * math.sqrt(10)
above = mc.rare_event(lambda x: np.sum(x), normals, limit, 10**6, rng=0)
outside = mc.rare_event(lambda x: abs(np.sum(x)), normals, limit, 10**6, rng=0)
waiting = mc.rare_event(lambda x: np.sum(x), mc.Product(*[mc.Exponential()] * 10), 42, 10**6, rng=0)

print("normals, above   ", above)
print("normals, outside ", outside)
print("exponentials     ", waiting)
