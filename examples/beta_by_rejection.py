"""Beta(3, 5) by rejection from a uniform, with a bound of 2.4 and with one that is found."""

import math

import fastmc as mc

target, box = mc.Beta(3, 5), mc.Uniform()
given = mc.rejection_sample(target, box, 10**6, log_bound=math.log(2.4), rng=0)
found = mc.rejection_sample(target, box, 10**6, rng=1)

print(f"acceptance rate {given.acceptance_rate:.4f}, against 1 / 2.4 = {1 / 2.4:.4f}")
print(f"bound found {math.exp(found.log_bound):.4f}, 2% above the least, {1680 / 729:.4f}")
