"""The registry, the closed set of values, and the programs that the back end is given."""

import functools
import importlib
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate

import fastmc as mc
from fastmc._compiler import registry
from fastmc._compiler.ir.schedule import schedule
from fastmc._compiler.tracing import tape_of
from fastmc._compiler.values import kinds
from fastmc_kernels.compiler.program import Instruction, Program
from support import on_path, run_python


def test_a_rule_for_a_method_that_this_scipy_only_inherits_is_left_out():
    """`wrapcauchy` has no `rvs` of its own in SciPy 1.15. It is taken away here in any version."""
    largest = run_python("""
        from scipy import stats
        if "rvs" in vars(type(stats.wrapcauchy)):
            del type(stats.wrapcauchy).rvs
        import fastmc as mc
        run = mc.simulate(lambda: stats.uniform.rvs(10, 1), 2000, rng=0)
        print(run.path, int(run.samples.min()), int(run.samples.max()))
    """)
    assert largest == "simd 10 10"


def test_loc_does_not_get_the_rule_of_iloc():
    """Both inherit one method."""
    prices = pd.Series([10.0, 20, 30], index=[2, 1, 0])
    assert mc.explain(lambda x: prices.loc[int(x)], mc.Uniform(0, 3)).path == "python"
    assert on_path("simd", lambda x: prices.iloc[int(x)], [0, 2]).tolist() == [10, 30]


def test_a_bernstein_polynomial_does_not_get_the_rule_of_a_power_series():
    curve = interpolate.BPoly([[1.0], [5.0], [2.0]], [0, 1])
    with pytest.raises(AssertionError, match="BPoly"):
        on_path("simd", lambda x: curve(x), np.linspace(0, 1, 5))


@pytest.mark.parametrize(
    "function", [np.sort, len, "scipy.special:logit", registry.Draw("random", "gauss")]
)
@pytest.mark.parametrize("register", [registry.rule, registry.intercept])
def test_a_second_rule_is_refused(register, function):
    before = registry.REGISTRY.rules[function, None]
    with pytest.raises(ValueError, match="already has a rule"):
        register(function)(lambda x: x)
    assert registry.REGISTRY.rules[function, None] is before


def test_two_names_that_turn_out_to_be_one_function_leave_it_to_python():
    table = registry.Registry()
    table.add("numpy:abs", None, registry.Rule(min))
    table.add("numpy:absolute", None, registry.Rule(max))
    with pytest.raises(registry.Refusal, match="two rules"):
        table.find(np.abs).compute(1)


def test_each_name_leads_to_a_function_that_has_just_that_rule():
    """A rule whose function was moved or renamed would otherwise be lost in silence."""
    depend_on_the_version = ("trapz", "matvec", "vecmat", "wrapcauchy_gen.rvs", ":PPoly.__call__")
    for (name, on), own in [*registry.REGISTRY.rules.items()]:
        if isinstance(name, str) and not name.endswith(depend_on_the_version):
            importlib.import_module(name.partition(":")[0])
            assert registry.rule_for(registry.defined_at(name), on) == own, name


def test_the_union_of_values_has_every_kind_of_traced_value():
    leaves = {*kinds.Symbolic.__subclasses__(), *kinds.Composite.kinds} - {kinds.Composite}
    listed = {getattr(x, "__forward_arg__", None) for x in kinds.Value.__args__}
    assert {kind.__name__ for kind in leaves} == listed - {None}


def walk(x, step=0.3):
    while x < 5:
        x += step if x > 0 else np.nan_to_num(np.sqrt(-x), nan=np.nan)
    return x


def test_a_program_is_plain_data():
    made = schedule(tape_of(walk), False)
    assert (copy := pickle.loads(pickle.dumps(made))) == made
    assert hash(copy) == hash(made)
    assert schedule(tape_of(functools.partial(walk, step=0.7)), False) == made
    assert schedule(tape_of(lambda x: -walk(x)), False).native != made.native
    assert made.native.digest == run_python("""
        from compiler.test_registry import schedule, tape_of, walk
        print(schedule(tape_of(walk), False).native.digest)
    """)


def test_programs_differ_where_their_tuples_would_be_equal():
    operands = [1, 1.0, 0.0, -0.0, 0]
    programs = {Program((Instruction("copy", 2, (x,)),), frozenset(), 0, False) for x in operands}
    assert len(programs) == len(operands)
