"""An ODE model fitted to data, with SciPy's solver called as it always is.

The counts are of the boys in bed with influenza at an English boarding school, day by day
(British Medical Journal, 4 March 1978, page 587).
"""

import numpy as np
from scipy import integrate, stats

import fastmc as mc

BOYS, DISPERSION = 763, 8
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
DAYS = np.arange(1.0, 15)


def change(t, state, contact, recovery):
    well, ill = state
    infections = contact * well * ill / BOYS
    return [-infections, infections - recovery * ill]


def log_likelihood(rates):
    course = integrate.solve_ivp(
        change, (0, 14), [BOYS - 1, 1], t_eval=DAYS, args=tuple(rates), rtol=1e-6, atol=1e-9
    )
    ill = np.maximum(course.y[1], 1e-9)
    return stats.nbinom.logpmf(IN_BED, DISPERSION, DISPERSION / (DISPERSION + ill)).sum()


prior = mc.Product(mc.Uniform(0.5, 4), mc.Uniform(0.1, 1))
posterior = mc.smc(log_likelihood, prior, 5000, rng=0)

print("contacts and recoveries a day:", rates := posterior.expect(lambda rates: rates))
print("infections by the first case:", posterior.expect(lambda rates: rates[0] / rates[1]))
