"""Adding a constant to f hurts the standard estimate, and not the self-normalised one."""

import fastmc as mc

N = 10**7
estimates = {
    (m, normalised): mc.expect(
        lambda x, m=m: x * x + m,
        mc.Normal(),
        N,
        proposal=mc.Normal(0, 2),
        self_normalize=normalised,
        rng=0,
    )
    for m in (0, 5)
    for normalised in (False, True)
}

for (m, normalised), estimate in estimates.items():
    bias = f", n x bias {N * estimate.bias:.3f}" if normalised else ""
    kind = "self-normalised" if normalised else "standard"
    print(f"m = {m}, {kind:16}n x variance {N * estimate.stderr**2:6.3f}{bias}")
