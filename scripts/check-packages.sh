#!/usr/bin/env bash
# Install the last commit as users would, outside the checkout, and run it there.
#   wheel, sdist, git: into a conda environment of one's own, which is not activated
#   binary: with pip alone
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

(($#)) || die "Name what to check: wheel, sdist, git or binary."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH

echo "Building commit $(git rev-parse --short HEAD)" >&2
git clone --quiet . "$work/source"
cd "$work"
create_environment "$work/conda"
conda/bin/python -m pip install --quiet --target builder build
# This builds the wheel from the sdist, so a file missing from either is missing from the wheel.
PYTHONPATH=builder conda/bin/python -m build --outdir dist source &>build.log || die "$(<build.log)"
wheel=$(echo "$work"/dist/*.whl) sdist=$(echo "$work"/dist/*.tar.gz)

# pyproject.toml lists the packages by name, so a new one is easily left out.
missing=$(comm -23 \
    <(git -C source ls-files kdv_dolfinx forms meshes | grep -Ev '\.(geo|md)$' |
        sed -E 's,^(forms|meshes)/,kdv_dolfinx/&,' | sort) \
    <(conda/bin/python -m zipfile --list "$wheel" | cut -d' ' -f1 | sort))
[[ -z $missing ]] || die "The wheel lacks these; see [tool.setuptools] in pyproject.toml: $missing"
missing=$(comm -23 <(git -C source ls-files | grep -v '^\.' | sort) \
    <(tar -tf "$sdist" | cut -d/ -f2- | sort))
[[ -z $missing ]] || die "The sdist lacks these; see MANIFEST.in: $missing"

for kind in "$@"; do
    bin=$work/conda/bin path=$work/nothing # not even a compiler is on this PATH
    case $kind in
        wheel) package=$wheel ;;
        sdist) package=$sdist ;;
        git) package=git+file://localhost$work/source ;; # older pips need the host
        binary)
            python=$(plain_python)
            "$python" -m venv plain
            bin=$work/plain/bin path=$PATH package="${wheel}[binary]"
            ;;
        *) die "Cannot check '$kind': choose wheel, sdist, git or binary." ;;
    esac
    echo "Checking $kind" >&2
    "$bin/python" -m pip install --quiet --no-compile "$package"
    mkdir "$kind"
    (
        cd "$kind"
        # An empty cache makes the installed forms and C sources compile.
        export KDV_DOLFINX_CACHE=$PWD/cache
        use() { timeout 600 env PATH="$path" "$bin/$1" "${@:2}"; }
        use mpirun -n 4 "$bin/python" -m kdv_dolfinx --output study
        use kdv-dolfinx run graded-soliton --output run
        for file in study/study.csv run/solution.nc run/summary.json; do
            [[ -s $file ]] || die "The $kind installation wrote no $file."
        done
        if [[ $kind == sdist ]]; then
            tar -xf "$sdist" --strip-components 1
            timeout 1800 "$bin/pytest" --quiet --numprocesses 2 --dist worksteal
        fi
    )
    "$bin/python" -m pip uninstall --quiet --yes kdv-dolfinx
done
echo "Passed: $*" >&2
