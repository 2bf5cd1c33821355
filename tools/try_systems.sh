#!/usr/bin/env bash
# Run fastmc's tests on another system, which is emulated on x86-64 Linux.
#
#   tools/try_systems.sh windows | arm [pytest's arguments]
#
# With no arguments it runs the quick tests, and then those of workers, locks, caches and files.
# It needs micromamba, and Debian's wine or qemu-user. It installs Python, the dependencies and a
# copy of the checkout under .venv/systems, where the compiled kernels stay for the next time.
# Windows takes about a quarter of an hour. ARM is twenty times slower than native, and takes hours.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
system=${1:-}
home=${SYSTEMS:-$root/.venv/systems}/$system
case $system in
    windows)
        emulator=wine conda=win-64 wheels=x86_64-pc-windows-msvc extras=()
        packages=$home/python/Lib/site-packages ;;
    arm)
        emulator=qemu-aarch64 conda=linux-aarch64 wheels=aarch64-manylinux_2_28
        extras=(sysroot_linux-aarch64=2.28 libstdcxx libgomp)
        packages=$home/python/lib/python3.11/site-packages ;;
    *) echo "name the system: windows or arm" >&2 && exit 2 ;;
esac
shift
for program in micromamba $emulator; do
    command -v "$program" > /dev/null || { echo "$program is not installed" >&2 && exit 2; }
done

[ -d "$home/python" ] || micromamba create --yes --quiet --prefix "$home/python" \
    --platform $conda --channel conda-forge python=3.11 "${extras[@]}"
"$root/.venv/bin/pip" install --quiet uv  # which, unlike pip, reads another system's markers
install() {
    "$root/.venv/bin/uv" pip install --quiet --python "$root/.venv/bin/python" \
        --python-platform $wheels --python-version 3.11 --target "$packages" "$@"
}
install --reinstall-package fastmc "$root[dask,plot,progress,pandas]" 'arviz<1' arviz-stats \
    filterpy hypothesis joblib mpmath networkx pytest pytest-xdist scikit-learn simpy
install --no-deps particles
rm -rf "$home/copy" && mkdir "$home/copy" && cd "$home/copy"
cp -r "$root"/{tests,benchmarks,docs,examples,tools,pyproject.toml,README.md} .

export NUMBA_CACHE_DIR=$home/cache OMP_WAIT_POLICY=passive
unset PYTHONDONTWRITEBYTECODE
if [ "$system" = windows ]; then
    # Pools wake their own threads with empty messages. Wine's pipes mishandle those, so that even
    # Python's own ProcessPoolExecutor hangs there. One byte serves as well.
    sed -i 's/_writer.send_bytes(b"")/_writer.send_bytes(b".")/' \
        "$home/python/Lib/concurrent/futures/process.py" \
        "$packages"/{,joblib/externals/}loky/process_executor.py
    prefix="Z:${home//\//\\}\\python"
    export WINEPREFIX=$home/wine WINEDEBUG=-all WINEDLLOVERRIDES='ucrtbase=n,b;mscoree,mshtml='
    export WINEPATH="$prefix;$prefix\\Library\\bin" NUMBA_CACHE_DIR=Z:$NUMBA_CACHE_DIR
    python() { wine "$home/python/python.exe" "$@" < /dev/null 2>&1 | cat; }
else
    # This script is the `sys.executable` there, so that the tests' own processes are emulated too.
    cat > "$home/python/bin/emulated" <<END
#!/bin/sh
exec qemu-aarch64 -cpu cortex-a72 -L "$home/python/aarch64-conda-linux-gnu/sysroot" -0 "\$0" \\
    "$home/python/bin/python3.11" "\$@"
END
    chmod +x "$home/python/bin/emulated"
    python() { "$home/python/bin/emulated" "$@"; }
fi

python -c "import fastmc; fastmc.show_config()"
if [ $# -gt 0 ]; then
    python -m pytest -q "$@"
else
    status=0
    python -m pytest -q -n 2 --dist worksteal --quick || status=$?
    python -m pytest -q -n 2 --dist worksteal tests/runtime/test_systems.py
    exit $status
fi
