"""Pi / 4 as the area of a quarter circle, with a triangle inside and one outside as controls."""

import math

import fastmc as mc

INSIDE = (lambda u: u[0] + u[1] <= 1, 0.5)
OUTSIDE = (lambda u: u[0] + u[1] >= math.sqrt(2), (2 - math.sqrt(2)) ** 2 / 2)
CONTROLS = {"inside": [INSIDE], "outside": [OUTSIDE], "both": [INSIDE, OUTSIDE]}

estimates = {
    name: mc.integrate(lambda u: u @ u <= 1, [0, 0], [1, 1], 10**7, controls=controls, rng=0)
    for name, controls in CONTROLS.items()
}
print(f"exact    {math.pi / 4:.6f}")
for name, estimate in estimates.items():
    print(f"{name:9}{estimate}, {1 / estimate.variance_reduction:.4f} of the plain variance")
