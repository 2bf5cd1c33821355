#!/usr/bin/env bash
# Install fastmc as a user would, outside the checkout, and run the demo each time. Then run
# the tests of the compiler and of trials on the last install, as each CPython has its own bytecode.
# They are left out for the checkout's own .venv, where `make test` runs them. The rules and the
# draws lean on the insides of NumPy and SciPy, so their tests are always run on the oldest of those.
#
#   tools/try_installs.sh PYTHON [wheel | oldest | sdist | git ...]
#
# "oldest" is the wheel with the least versions that pyproject.toml admits. "git" installs HEAD.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=$1
shift
outside=$(mktemp -d)
trap 'rm -rf "$outside"' EXIT
cd "$outside"
cp -r "$root/examples" .
"$root/.venv/bin/python" -m build --outdir . "$root" > /dev/null
"$root/.venv/bin/pip" install --quiet --target newest pip  # an old one fails on a new Python
install() { PYTHONPATH=newest venv/bin/python -m pip install --quiet "$@"; }
run_tests() {
    cp -r "$root"/{tests,benchmarks,docs,tools,pyproject.toml} .
    install "${what[@]}" cloudpickle hypothesis matplotlib networkx pandas pytest pytest-xdist
    OMP_WAIT_POLICY=passive venv/bin/python -m pytest -q -n 2 --dist worksteal "$@"
}
floors=$(grep '^dependencies' "$root/pyproject.toml" | grep -oE '[a-z]+>=[0-9.]+' | sed 's/>=/==/')

for source in "$@"; do
    case $source in
        wheel) what=(./*.whl) ;;
        oldest) what=(./*.whl $floors) ;;
        sdist) what=(./*.tar.gz) ;;
        git) what=("git+file://$root") ;;
        *) echo "unknown source: $source" >&2 && exit 2 ;;
    esac
    "$python" -m venv --clear --without-pip venv
    install "${what[@]}"
    venv/bin/python -c "import fastmc; fastmc.show_config()"
    venv/bin/python examples/demo.py
    if [ "$source" = oldest ]; then
        run_tests tests/trials/test_draws.py tests/compiler/test_{registry,values,solvers}.py
    fi
done

if [ "$python" != "$root/.venv/bin/python" ]; then
    run_tests tests/compiler tests/trials -k 'not dask'
fi
