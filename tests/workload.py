"""Work for test_safety.py to run in other processes and threads."""

import hashlib

import numpy as np

import fastmc as mc


def light(_=None):
    x = mc.Normal().sample(300_000, rng=0)
    return hashlib.sha256(np.r_[x, mc.logsumexp(x)].tobytes()).hexdigest()


def full(_=None):
    found = mc.expect(lambda x: x * x, lambda x: -abs(x), 10**6, proposal=mc.Cauchy(), rng=1)
    drawn = mc.AliasTable(np.arange(10**5)).sample(10**6, rng=2)
    return f"{light()} {found.value!r} {found.stderr!r} {drawn.sum()}"
