"""Run NumPy's own tests of `numpy.random` against the stand-ins.

    python tools/numpys_tests.py            as users get them: small draws are NumPy's own
    python tools/numpys_tests.py --forced   every draw of two or more numbers is fastmc's

Many of the tests compare small draws with stored numbers, and then check errors. So that the rest
of those still runs, `--forced` compares only the arrays' shapes there. Tests that pin bits in other
ways are left out.
"""

import importlib
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from fastmc.compat._numpy import call, dispatch, functions, generator, installing

FILES = ["generator_mt19937", "generator_mt19937_regressions", "random", "randomstate"]
FILES += ["randomstate_regression", "regression", "smoke"]
PINNING = """
    test_repeatability test_repeatability_32bit_boundary test_choice_large_sample test_bytes
    test_ragged_shuffle test_swapped_singleton_against_direct test_integers_broadcast
    test_shuffle_memoryview
""".split()  # noqa: SIM905
COMPARISONS = ["assert_array_equal", "assert_array_almost_equal", "assert_allclose"]
COMPARISONS += ["assert_array_almost_equal_nulp"]


def assert_same_shape(actual, desired, *_, **__):
    assert np.ndim(desired) == 0 or np.shape(actual) == np.shape(desired)


class StandIns:
    def __init__(self, is_forced):
        self.is_forced, self.weakened = is_forced, 0

    def pytest_collection_modifyitems(self, items):
        for module in {item.module for item in items}:
            if hasattr(module, "Generator"):
                module.Generator = generator.Generator
        if self.is_forced:
            items[:] = [item for item in items if item.originalname not in PINNING]

    @pytest.hookimpl(wrapper=True)
    def pytest_pyfunc_call(self, pyfuncitem):
        """A test gets the weaker comparisons only if it fails with its own."""
        try:
            return (yield)
        except AssertionError:
            if not self.is_forced:
                raise
        self.weakened += 1
        with pytest.MonkeyPatch.context() as patch:
            for name in COMPARISONS:
                for owner in (pyfuncitem.module, np.testing):
                    patch.setattr(owner, name, assert_same_shape, raising=False)
            names = pyfuncitem._fixtureinfo.argnames
            pyfuncitem.obj(**{name: pyfuncitem.funcargs[name] for name in names})
        return True


def main(*options):
    if is_forced := "--forced" in options:
        call.FEWEST = dispatch.FEWEST = 2
        for module in (generator, functions, installing):  # which read that as they are imported
            importlib.reload(module)
    installing.install()
    folder, plugin = Path(np.random.__file__).parent / "tests", StandIns(is_forced)
    with tempfile.NamedTemporaryFile(suffix=".ini") as empty:
        arguments = ["-q", "-c", empty.name, "--rootdir", str(folder), "--noconftest", "--tb=line"]
        arguments += ["-p", "no:cacheprovider", *(str(folder / f"test_{x}.py") for x in FILES)]
        status = pytest.main(arguments, [plugin])
    print(f"{plugin.weakened} of those had their values' shapes compared, and not the values")
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
