#!/usr/bin/env bash
# Install fastmc as a user would, outside the checkout, and run the demo each time.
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
    "$root/.venv/bin/pip" --python venv/bin/python install --quiet "${what[@]}"
    venv/bin/python -c "import fastmc; fastmc.show_config()"
    venv/bin/python examples/demo.py
done
