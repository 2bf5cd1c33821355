"""Resampling and weights in particles."""

from particles import resampling

from benchmarks.cases import direct

SCHEMES = "systematic", "stratified", "multinomial", "residual"
WAYS = {f"{scheme} resampling": direct(resampling.rs_funcs[scheme]) for scheme in SCHEMES} | {
    "logsumexp": direct(resampling.log_sum_exp),
    "softmax": direct(resampling.exp_and_normalise),
    "ess": direct(resampling.essl),
}
