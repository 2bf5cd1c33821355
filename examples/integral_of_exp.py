"""The integral of exp from 0 to 1: plain, with x as a control, and with antithetic pairs."""

import math

import fastmc as mc

plain = mc.integrate(math.exp, 0, 1, 10**6, rng=0)
controlled = mc.integrate(math.exp, 0, 1, 10**6, controls=[(lambda x: x, 0.5)], rng=0)
paired = mc.integrate(math.exp, 0, 1, 10**6, antithetic=True, rng=0)

print(f"exact       {math.e - 1:.6f}")
print(f"plain       {plain}")
print(f"control     {controlled}, {controlled.variance_reduction:.1f} times less variance")
print(f"antithetic  {paired}, {paired.variance_reduction:.1f} times less variance")
