"""E|X| for Student's t with 3 degrees of freedom: directly, from a Cauchy and from a normal.

The normal's tails are too light, so its estimate has infinite variance, and fastmc warns.
"""

import math

import fastmc as mc

PROPOSALS = {"direct": None, "Cauchy": mc.Cauchy(), "normal": mc.Normal()}
estimates = {
    name: mc.expect(abs, mc.StudentT(3), 10**6, proposal=proposal, rng=0)
    for name, proposal in PROPOSALS.items()
}

print(f"exact   {2 * math.sqrt(3) / math.pi:.6f}")
for name, estimate in estimates.items():
    print(f"{name:8}{estimate}, Pareto k = {estimate.pareto_k:.2f}")
