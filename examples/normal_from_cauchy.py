"""A Cauchy envelope covers a normal. No multiple of a normal covers a Cauchy."""

import math

import fastmc as mc

found = mc.rejection_sample(mc.Normal(), mc.Cauchy(), 10**5, rng=0)
least = math.sqrt(2 * math.pi / math.e)
print(f"bound found {math.exp(found.log_bound):.4f}, 2% above the least, {least:.4f}")

try:
    mc.rejection_sample(mc.Cauchy(), mc.Normal(), 10**5, rng=0)
except mc.EnvelopeError as error:
    refusal = str(error)
    print("the other way round:", refusal)
