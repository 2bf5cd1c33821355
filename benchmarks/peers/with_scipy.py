"""What SciPy offers besides the baselines."""

from scipy import special

from benchmarks.cases import direct

WAYS = {name: direct(getattr(special, name)) for name in ("logsumexp", "softmax", "log_softmax")}
