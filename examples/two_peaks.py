"""An integral with two narrow peaks: uniformly, from a mixture on the peaks, and adaptively."""

import math

import fastmc as mc


def peaks(point):
    x, y = point
    first = 0.5 * math.exp(-90 * (x - 0.5) ** 2 - 45 * (y + 0.1) ** 4)
    return first + math.exp(-45 * (x + 0.4) ** 2 - 60 * (y - 0.5) ** 2)


parts = [
    mc.Product(mc.Normal(0.5, 180**-0.5), mc.Normal(-0.1, 20**-0.5)),
    mc.Product(mc.Normal(-0.4, 90**-0.5), mc.Normal(0.5, 120**-0.5)),
]
BOX = [-1, -1], [1, 1]

if __name__ == "__main__":
    uniform = mc.integrate(peaks, *BOX, 10**6, rng=0)
    mixed = mc.integrate(peaks, *BOX, 10**6, proposal=mc.Mixture(parts, [0.52, 0.48]), rng=0)
    adapted = mc.integrate(peaks, *BOX, 10**6, adapt=True, rng=0)
    print("uniform", uniform)
    print("mixture", mixed, f"{mixed.variance_reduction:.0f} times less variance")
    print("adapted", adapted, f"{adapted.variance_reduction:.0f} times less variance")
