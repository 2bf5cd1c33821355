"""The disk cache: what is loaded from it, and what never is."""

import pickle

import pytest

import fastmc as mc
from support import run_python

COUNT_COMPILES = """
    import fastmc as mc
    from numba.core import event
    with event.install_recorder("numba:compile") as compiles:
        total = mc.DynamicTable([1, 3]).total
    print(total, bool(compiles.buffer))
"""
COMPILED, LOADED = "4.0 True", "4.0 False"


def test_a_damaged_file_is_rebuilt(tmp_path):
    assert run_python(COUNT_COMPILES, NUMBA_CACHE_DIR=str(tmp_path)) == COMPILED
    (path,) = tmp_path.rglob("*.nbc")
    content = path.read_bytes()
    for start in (0, 500, len(content) // 2):
        path.write_bytes(content[:start] + bytes(400) + content[start + 400 :])
        assert run_python(COUNT_COMPILES, NUMBA_CACHE_DIR=str(tmp_path)) == COMPILED
    assert run_python(COUNT_COMPILES, NUMBA_CACHE_DIR=str(tmp_path)) == LOADED


def test_a_process_that_outlives_an_upgrade_files_nothing(copied_source):
    changed = copied_source / "discrete" / "sum_tree.py"
    start = f"    import sys; sys.path.insert(0, {str(copied_source.parent)!r}); import fastmc\n"
    upgrade = f"    with open({str(changed)!r}, 'a') as file: file.write('# new')"
    outcomes = [run_python(start + step + COUNT_COMPILES) for step in (upgrade, "", "")]
    assert outcomes == [COMPILED, COMPILED, LOADED]


@pytest.mark.parametrize("elsewhere", ["XDG_CACHE_HOME", "NUMBA_CACHE_DIR"])
def test_a_warm_cache_in_a_read_only_folder_is_used(copied_source, tmp_path, elsewhere):
    """Permissions do not stop root, so a hook refuses the writes."""
    start = f"    import os, sys; sys.path.insert(0, root := {str(copied_source.parent)!r})\n"
    read_only = """
    def refuse(event, arguments):
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            if str(arguments[0]).startswith(root + "/fastmc_kernels"):
                raise PermissionError(30, "Read-only file system")
    sys.addaudithook(refuse)"""
    assert run_python(start + COUNT_COMPILES, NUMBA_CACHE_DIR="") == COMPILED
    settings = {"NUMBA_CACHE_DIR": "", elsewhere: str(tmp_path / "empty")}
    assert run_python(start + read_only + COUNT_COMPILES, **settings) == LOADED


@pytest.mark.parametrize(
    "name",
    [
        "fastmc._accumulators Moments",
        "fastmc._accumulators WeightedMoments",
        "fastmc_kernels.cache _require_stamp",
        "fastmc_kernels.serial Accumulator",
        "fastmc_kernels.discrete.tables TableType",
        "fastmc_kernels.random.scalar StreamType",
    ],
)
def test_the_private_names_in_users_files_resolve(name):
    module, attribute = name.split()
    assert pickle.loads(f"c{module}\n{attribute}\n.".encode()).__name__ == attribute


def test_warmup_caches_every_kernel():
    """Each is looked for on disk, with each of the types that some varied calls then give it."""
    mc.warmup()
    source = """
        import importlib, pkgutil, numpy as np, fastmc as mc, fastmc_kernels
        from numba.core import event
        from fastmc_kernels.runtime.jit import KERNELS
        with event.install_recorder("numba:compile") as compiles:
            mc.warmup()
            x = mc.Gamma(2).sample((1000, 1000))
            mc.logsumexp(x), mc.softmax(x, 0), mc.log_softmax(x[0]), mc.ess(x), mc.psis(x)
            mc.resample(x[0]), mc.resample(x.ravel()), mc.compat.systematic_resample(x[0])
            mc.AliasTable(x.ravel()).sample(10**6), mc.choice(1000, 9, p=x[0]), mc.categorical(x)
            mc.Moments().update(x[:, :9]).estimate(), mc.Beta(2, 2).logpdf(x)
            mc.rejection_sample(mc.Beta(3, 5), mc.Uniform(), 10**6)
            mc.expect(mc.vectorized(np.sin), mc.Normal(), 10**5)
        for module in pkgutil.walk_packages(fastmc_kernels.__path__, "fastmc_kernels."):
            importlib.import_module(module.name)
        compiled = {e.data["dispatcher"] for _, e in compiles.buffer}
        assert len(KERNELS) > 50
        print([k.py_func.__qualname__ for k in KERNELS if k in compiled or not k.stats.cache_hits])
    """
    assert run_python(source) == "[]"
