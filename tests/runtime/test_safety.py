"""fastmc must not take down the process that it is part of, whichever threading layer it has."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import workload
from support import run_python, threads


@pytest.fixture(params=["omp", "workqueue"])
def run(request):
    if request.param == "omp":
        pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    settings = {"NUMBA_THREADING_LAYER": request.param, "NUMBA_NUM_THREADS": "3"}
    return lambda source, **more: run_python(source, **settings, **more)


@pytest.fixture(scope="module")
def serial():
    with threads(1):
        return {"light": workload.light(), "full": workload.full()}


def test_eight_threads_at_once(run, serial):
    source = """
        from concurrent.futures import ThreadPoolExecutor
        import workload
        with ThreadPoolExecutor(8) as pool:
            print(*set(pool.map(workload.full, range(48))))
    """
    assert run(source) == serial["full"]


def test_beside_a_users_own_parallel_loop(run, serial):
    source = """
        import threading, numba, numpy as np, workload
        workload.light()
        busy, stop = numba.njit(lambda x: np.sin(x).sum(), parallel=True, nogil=True), False
        busy(np.ones(9))
        def loop():
            while not stop:
                busy(np.ones(10**6))
        threading.Thread(target=loop).start()
        print(*{workload.light() for _ in range(100)})
        stop = True
    """
    assert run(source) == serial["light"]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_pool_after_parallel_work(run, serial, method):
    source = f"""
        import multiprocessing, workload
        before = workload.full()
        with multiprocessing.get_context("{method}").Pool(2) as pool:
            found = pool.map_async(workload.full, range(4)).get(timeout=200)
        print(*{{before, *found, workload.full()}})
    """
    assert run(source) == serial["full"]


def test_first_imported_in_a_forked_child(run, serial):
    source = """
        import os, numba, numpy as np
        numba.njit(lambda x: np.sin(x).sum(), parallel=True)(np.ones(999))
        if os.fork() == 0:
            import workload
            print(workload.light(), flush=True)
            os._exit(0)
        assert os.wait()[1] == 0
    """
    assert run(source) == serial["light"]


def test_inside_a_users_prange(run, serial):
    source = """
        import numba, numpy as np, workload
        from fastmc import kernels as k
        found = []

        @numba.njit
        def through_python():
            with numba.objmode():
                record()

        def record():
            found.append(workload.light())

        def simulate(key, out):
            for i in numba.prange(len(out)):
                k.fill_normal(k.stream(key, i), out[i])
                out[i, 0] = k.logsumexp(out[i])
                through_python()
            return out

        runs = [numba.njit(simulate, parallel=p)(5, np.empty((6, 9999))) for p in (False, True)]
        assert np.array_equal(*runs) and len(found) == 12
        print(*set(found))
    """
    assert run(source) == serial["light"]


def test_no_writable_cache(run, serial, copied_source):
    """A file stands where each cache folder would go, which stops even root."""
    for folder in [copied_source, *(p for p in copied_source.rglob("*") if p.is_dir())]:
        (folder / "__pycache__").touch()
    blocked = str(copied_source / "__pycache__")
    source = f"""
        import sys; sys.path.insert(0, {str(copied_source.parent)!r})
        import fastmc, workload
        print(workload.light())
        fastmc.show_config()
    """
    output = run(source, HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR=blocked)
    assert output.startswith(serial["light"])
    assert "no folder is writable" in output


def test_four_processes_fill_a_cold_cache(run, serial, tmp_path):
    def light(_):
        return run("import workload; print(workload.light())", NUMBA_CACHE_DIR=str(tmp_path))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(light, range(4))) == {serial["light"]}
    files = list(tmp_path.rglob("*.nbc"))
    assert files
    files[0].write_bytes(files[0].read_bytes()[:100])  # nor does a damaged file matter
    assert light(None) == serial["light"]


def test_a_users_cache_notices_new_source(run, copied_source):
    (copied_source.parent / "simulation.py").write_text(
        "import numba\nfrom fastmc import kernels as k\n"
        "@numba.njit\n"
        "def one(s, table):\n"
        "    return k.exponential(s) + 0 * k.categorical(s, table)\n"
        "@numba.njit(cache=True, parallel=True)\n"
        "def total(key, table):\n"
        "    result = 0.0\n"
        "    for i in numba.prange(1):\n"
        "        result += one(k.stream(key, i), table)\n"
        "    return result\n"
    )
    source = f"""
        import sys; sys.path.insert(0, {str(copied_source.parent)!r})
        import fastmc, simulation
        print(simulation.total(1, fastmc.AliasTable([1])), len(simulation.total.stats.cache_hits))
    """
    value, hits = run(source).split()
    assert (hits, run(source)) == ("0", f"{value} 1")
    changed = copied_source / "random" / "source.py"
    changed.write_text(changed.read_text().replace("return ziggurat.exp", "return -ziggurat.exp"))
    assert run(source) == f"-{value} 0"


def test_importing_starts_no_threads_and_changes_no_setting(run):
    source = """
        import multiprocessing, os, sys, threading, warnings, numba, numpy as np
        from numba.np.ufunc import parallel

        def settings():
            tasks = os.listdir("/proc/self/task") if sys.platform == "linux" else None
            config = {k: v for k, v in vars(numba.config).items() if k.isupper()}
            return (
                tasks, threading.active_count(), parallel._is_initialized, config, dict(os.environ),
                np.geterr(), list(warnings.filters), np.random.get_state()[1].tolist(),
                multiprocessing.get_start_method(allow_none=True), "scipy.special" in sys.modules,
            )

        before = settings()
        import fastmc, fastmc.compat, fastmc.kernels
        print(settings() == before)
    """
    assert run(source) == "True"


def test_the_start_method_is_left_to_the_user(run):
    source = """
        import multiprocessing, fastmc as mc
        mc.Normal().sample(10**6), mc.expect(abs, mc.Normal(), 10**6, progress=True)
        multiprocessing.set_start_method("spawn")
        mc.expect(abs, mc.Normal(), 100, progress=True)
        print(multiprocessing.get_start_method())
    """
    assert run(source) == "spawn"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_while_another_thread_compiles(tmp_path):
    source = """
        import os, signal, threading, time, fastmc as mc
        from numba.core import event
        compiling = threading.Event()

        class Slow(event.Listener):
            def on_start(self, _):
                if not compiling.is_set():
                    compiling.set()
                    time.sleep(0.5)
            def on_end(self, _):
                pass

        event.register("numba:compile", Slow())
        threading.Thread(target=mc.Mixture, args=([mc.Normal()], [1])).start()
        compiling.wait()
        if os.fork() == 0:
            signal.alarm(100)
            print(len(mc.Mixture([mc.Normal()] * 2, [1, 2]).components), flush=True)
            os._exit(0)
        assert os.wait()[1] == 0
    """
    assert run_python(source, NUMBA_CACHE_DIR=str(tmp_path)) == "2"


@pytest.mark.parametrize("setting", ["0", "1"])
def test_numbas_boundscheck_setting_changes_nothing(setting):
    source = """
        import numba, numpy as np, pytest, fastmc as mc
        from fastmc_kernels.runtime.jit import kernel
        table = np.arange(3.0)
        def f(x):
            return table[int(3 * abs(x))]
        for function in (f, numba.njit(f)):
            with pytest.raises(IndexError):
                mc.expect(function, mc.Normal(), 10**5)
        print(kernel(lambda rows: rows[0, 2])(np.eye(2)[::-1].copy()))
    """
    assert run_python(source, NUMBA_BOUNDSCHECK=setting) == "1.0"


def test_without_the_jit_imports_work_and_calls_say_why_not():
    source = """
        import numpy as np, pytest, fastmc as mc, fastmc.plot
        for call in (
            lambda: mc.Normal().sample(9),
            lambda: mc.expect(lambda x: x, mc.Normal(), 99),
            lambda: mc.logsumexp(np.ones(10**6)),
            lambda: mc.Moments().update([1, 2]),
            lambda: mc.resample([1, 2]),
            lambda: mc.AliasTable([1, 2]),
            lambda: mc.kernels.stream(0, 0),
            mc.warmup,
        ):
            with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
                call()
        mc.show_config()
    """
    assert "JIT is disabled" in run_python(source, NUMBA_DISABLE_JIT="1")
