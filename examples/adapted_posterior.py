"""The two Poisson groups again, with nothing known but that the rates are positive."""

import fastmc as mc
import poisson_groups

wide = mc.Product(mc.Exponential(20), mc.Exponential(20))
proposal = mc.adapt(poisson_groups.log_posterior, wide, rng=0)
estimate = mc.expect(lambda x: x, poisson_groups.log_posterior, 10**6, proposal=proposal, rng=1)

print(estimate, f"with {estimate.ess / estimate.n:.0%} of the samples effective")
