"""Generated functions give the same values on lanes as on scalars, branches included."""

import math

import numpy as np
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from support import on_path

POINTS = np.r_[
    np.random.default_rng(0).normal(size=(400, 2)), [[0, 0], [1, 1], [0.5, -1], [-2, 0.5]]
]
DATA = np.array([0.5, -1.25, 2.0])

# What decides a branch is computed exactly alike on both paths, so that they take the same one.
# Rounded functions are bounded, and only added to the result.
exact = st.recursive(
    st.sampled_from(["a", "b", "t", "a", "b", "0.5", "2", "(-1.0)"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
        st.builds("abs({})".format, inner),
        st.builds("({} / (1 + {}**2))".format, inner, inner),
        st.builds("({} if {} < {} else {})".format, inner, inner, inner, inner),
        st.builds("(({} > 0) * {})".format, inner, inner),
    ),
    max_leaves=4,
)
condition = st.recursive(
    st.builds("{} {} {}".format, exact, st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), exact),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from(["and", "or"]), inner),
        st.builds("(not {})".format, inner),
        st.builds("(-1 < {} < 1)".format, exact),
    ),
    max_leaves=3,
)
rounded = st.builds(
    str.format,
    st.sampled_from(
        [
            "math.exp(-abs({}))",
            "np.log(1 + abs({}))",
            "math.sin({})",
            "np.tanh({})",
            "math.erf({})",
            "math.asinh({})",
            "np.logaddexp(0.0, {})",
        ]
    ),
    exact,
)


def indent(lines):
    return ["    " + line for line in lines]


def compound(inner):
    return st.one_of(
        st.builds(lambda c, yes: [f"if {c}:", *indent(yes)], condition, inner),
        st.builds(
            lambda c, y, n: [f"if {c}:", *indent(y), "else:", *indent(n)], condition, inner, inner
        ),
        st.builds(
            lambda c, body: ["for d in DATA:", "    t += d", f"    if {c}: break", *indent(body)],
            condition,
            inner,
        ),
        st.builds(lambda first, second: first + second, inner, inner),
    )


statements = st.recursive(
    st.one_of(
        st.builds(lambda e: [f"t = {e}"], exact),
        st.builds(lambda e: [f"total += {e}"], rounded),
        st.builds(lambda c, e: [f"if {c}: return total + {e}"], condition, exact),
        st.just(["while 1 < t < 1000: t = t * 0.5"]),
    ),
    compound,
    max_leaves=4,
)


# Each example compiles twice, so a failure is reported as found, without shrinking.
@settings(
    max_examples=60,
    deadline=None,
    phases=[Phase.generate],
    derandomize=True,
    suppress_health_check=list(HealthCheck),
)
@given(st.lists(statements, min_size=2, max_size=3))
def test_generated_functions(blocks):
    body = [
        "a, b = x",
        "t = total = 0.0",
        *(line for b in blocks for line in b),
        "return total + t",
    ]
    scope = {"math": math, "np": np, "DATA": DATA}
    exec("\n".join(["def f(x):", *indent(body)]), scope)
    on_lanes = on_path("simd", scope["f"], POINTS)
    np.testing.assert_allclose(on_lanes, on_path("scalar", scope["f"], POINTS), 1e-13, 1e-13)
    np.testing.assert_allclose(on_lanes, [scope["f"](point) for point in POINTS], 1e-13, 1e-13)
