#!/bin/sh
# Installs the package outside the checkout, from a built wheel and from a git URL, and uses it as
# a user would. The git URL gives the last commit. Run it with `make test-install`.
set -eu
checkout="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH
export DVC_SITE_CACHE_DIR="$scratch/dvc"
record="$checkout/tests/cases/paper.csv"

# Usage: try NAME REQUIREMENT [MEASURED_FILE OPTION...]
try() (
    name="$1" requirement="$2"
    shift 2
    cd "$scratch"
    python -m venv "$name"
    # The lock only pins versions here: what gets installed is what the package asks for.
    sh "$checkout/tools/install.sh" "$name" --quiet --constraint "$checkout/requirements.lock" \
        "$requirement"
    # The checkout's environment must not stand in for anything that is missing.
    PATH="$scratch/$name/bin:${PATH#"$checkout/.venv/bin:"}"
    python -c 'import commtopo, sys; assert commtopo.__file__.startswith(sys.prefix)'
    commtopo design "$record" --raw --cost 1 --json | grep -q '"status": "optimal"'
    (mkdir "$name-tutorial" && cd "$name-tutorial" &&
        python "$checkout/tools/run_page.py" "$checkout/docs/tutorial.md")
    commtopo init "$name-study" "$@"
    cd "$name-study"
    dvc repro >run.log 2>&1 || { cat run.log; exit 1; }
    test -s results/table1.csv
    [ $# = 0 ] || test -s results/report.html
    test -s results/figures/frontier.png
    dvc repro 2>&1 | grep -q "Nothing to be done"
    snakemake --report report.html >run.log 2>&1 || { cat run.log; exit 1; }
    echo "$name: the tutorial runs, and the study made $(find results -type f | wc -l) results"
)

# By way of the source archive, as a package index would build it.
(cd "$checkout" && python -m hatchling build --target sdist --directory "$scratch")
tar -xzf "$scratch"/commtopo-*.tar.gz -C "$scratch"
(cd "$scratch"/commtopo-*/ && python -m hatchling build --target wheel --directory "$scratch")

try wheel "$scratch"/commtopo-*.whl

# An exported agent needs three small packages, and makes the moves of the design that it is from.
cd "$scratch"
python -m venv small
sh "$checkout/tools/install.sh" small --quiet --constraint "$checkout/requirements.lock" \
    --no-deps numpy daqp lazy-loader packaging commtopo-*.whl
wheel/bin/commtopo export wheel-tutorial/design.nc agents
moves='for k in range(50):
    print(agent.step({}, set_points={"y_reactor": 167}).tolist())
    agent.observe([165 + k % 7 / 10], sample=k)'
wheel/bin/python -c "import commtopo
agent = commtopo.open_design('wheel-tutorial/design.nc').controller('reactor')
$moves" >designed.txt
small/bin/python -c "import commtopo.runtime
agent = commtopo.runtime.load('agents/reactor.npz')
$moves" | cmp - designed.txt
echo "small: an exported agent makes the design's moves"

try git "commtopo @ git+file://$(python -c \
    'import sys, urllib.parse; print(urllib.parse.quote(sys.argv[1]))' "$checkout")@$(
    git -C "$checkout" rev-parse HEAD)" "$record" --raw
