#!/usr/bin/env bash
# Installs the working tree's code in new environments outside the checkout, and runs the main job there.
#
#   installs.sh            with the oldest libraries that pyproject.toml admits, and with the newest
#   installs.sh PYTHON...  also with the plugins, from wheels and from a git URL (which has only what is committed),
#                          with each Python; and then the whole test suite at the lower bounds
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# The Pythons here that koxkit admits, from the oldest. The newest libraries need a recent one.
admitted_pythons() {
    local candidate
    for candidate in python3 $(compgen -c python3. | grep -E '^python3\.[0-9]+$') "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python3; do
        "$candidate" -c 'import sys, tomllib; print(sys.version.split()[0], sys.executable)' 2> /dev/null || true
    done | sort -V | cut -d ' ' -f 2-
}
oldest_python=$(admitted_pythons | sed -n 1p)
newest_python=$(admitted_pythons | sed -n '$p')

"$oldest_python" -m venv tools
wheels_of() { tools/bin/pip wheel -q --no-deps -w wheels "$@"; }
fresh() { rm -rf env; "$1" -m venv env; }
wheels_of "$root"
core=$(echo "$work"/wheels/koxkit-*.whl)

# Pins each requirement of some pyproject.toml files, extras included, to its lower bound.
lower_bounds() {
    "$oldest_python" - "$@" <<'PYTHON'
import pathlib, sys, tomllib
for file in sys.argv[1:]:
    project = tomllib.loads(pathlib.Path(file).read_text())["project"]
    for need in project["dependencies"] + sum(project.get("optional-dependencies", {}).values(), []):
        if not need.startswith("koxkit"):
            print(need.replace(">=", "=="))
PYTHON
}

main_job_works() {
    local folder
    folder=$(mktemp -d "$work/job.XXXXXX")
    (cd "$folder" && NUMBA_CACHE_DIR="$folder/cache" "$work/env/bin/python" -I "$root/tests/main_job.py")
}

echo "== $("$oldest_python" --version): the oldest libraries"
fresh "$oldest_python"
lower_bounds "$root/pyproject.toml" > lowest.txt
env/bin/pip install -q --no-compile -r lowest.txt "$core"
main_job_works

echo "== $("$newest_python" --version): the newest libraries"
fresh "$newest_python"
# Without the other extras, which can hold a library back as anndata does pandas.
env/bin/pip install -q --no-compile "$core[datasets]"
main_job_works

if [ $# = 0 ]; then exit; fi

core_works() {
    env/bin/python -c "from importlib.util import find_spec as f; assert not any(map(f, ['torch', 'cvxpy', 'sksurv']))"
    rm -rf study new
    main_job_works
    env/bin/koxkit study paper --quick --replications 1 --out study | sed -n 1p
    env/bin/koxkit check sequential | sed -n 1p
    env/bin/koxkit new-plugin new --kind sampler
}

plugins_work() {
    printf '%s\n' 'sampler = {name = "gaussian", construction = "asdp"}' 'statistic = {name = "lcd", solver = "torch"}' > a.toml
    printf '%s\n' 'sampler = "sequential"' 'statistic = "forest"' > b.toml
    for recipe in a.toml b.toml; do env/bin/koxkit select --dataset whas500 --seed 0 --recipe $recipe | sed -n 1p; done
    env/bin/koxkit check loci | sed -n 1p
}

mkdir source
git -C "$root" ls-files -z --cached --others --exclude-standard | tar -C "$root" --null --ignore-failed-read -T - -c | tar -C source -x
wheels_of ./source/plugins/*
url="git+file://localhost$root"  # older pips insist on a host

for python in "$@"; do
    echo "== $("$python" --version): wheels"
    fresh "$python"
    env/bin/pip install -q "$core[datasets]"
    core_works
    env/bin/pip install -q torch==2.13.0 wheels/koxkit_*.whl
    plugins_work

    echo "== git URL"
    env/bin/pip uninstall -q -y koxkit koxkit-exact koxkit-genetics koxkit-sdp koxkit-torch koxkit-sksurv
    env/bin/pip install -q "koxkit[datasets] @ $url"
    for name in exact genetics sdp torch sksurv; do env/bin/pip install -q "koxkit-$name @ $url#subdirectory=plugins/koxkit-$name"; done
    plugins_work
done

echo "== the tests at the lower bounds"
fresh "$oldest_python"
lower_bounds source/pyproject.toml source/plugins/*/pyproject.toml > lowest.txt
env/bin/pip install -q -r lowest.txt wheels/*.whl grimp hatchling hypothesis playwright polars pytest pytest-xdist
rm -rf source/koxkit
(cd source && ../env/bin/pytest -q -n 2 --dist worksteal)
