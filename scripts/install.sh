#!/usr/bin/env bash
# Create .venv, with an editable kdv-dolfinx, DOLFINx 0.11 and the mpirun that matches it.
# Any step may be interrupted and run again. docs/install.md lists the variables.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

venv=$PWD/${VENV:-.venv}
HAS_DOLFINX='
import sys
assert sys.version_info >= (3, 12)
from mpi4py import MPI
import dolfinx.fem.petsc
assert dolfinx.__version__.startswith("0.11."), "another version comes first"
assert dolfinx.default_scalar_type.__name__ == "float64", "its PETSc is not real"'
# The wheel finds its MPI only from the environment that holds it.
CAN_LEND="$HAS_DOLFINX
from importlib.metadata import distributions
assert not list(distributions(name='dolfinx-solver-real'))"

# Write the command $1, which runs the other arguments. Not a link: launchers look for their
# helper programs beside the path that they were called by.
add_command() {
    rm -f "$venv/bin/$1"
    printf '#!/usr/bin/env bash\nexec %s"$@"\n' "$(printf '%q ' "${@:2}")" >"$venv/bin/$1"
    chmod +x "$venv/bin/$1"
}

# Let the venv use the packages and the mpirun of the interpreter $1. That may itself be in a
# venv, as in upstream's image, which --system-site-packages would skip.
borrow_from() {
    local mpirun packages
    mpirun=$(PATH="$(dirname "$1"):$PATH" command -v mpirun) ||
        die "Put the mpirun that the DOLFINx of $1 was built with on PATH."
    rm -f "$venv"/bin/python*
    "$1" -m venv --without-pip "$venv"
    add_command mpirun "$mpirun"
    add_command mpiexec "$mpirun"
    packages=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    "$1" -c '
import site
user = [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
for folder in user + site.getsitepackages():
    print(f"import site; site.addsitedir({folder!r})")' >"$packages/borrowed.pth"
}

borrow_official_build() {
    local prefix=$venv/conda wanted
    # Conda's compiler flags hold the prefix unquoted.
    [[ $prefix != *[[:space:]\'\"]* ]] ||
        prefix=${XDG_DATA_HOME:-$HOME/.local/share}/kdv-dolfinx/conda-$(cksum <<<"$venv" | tr ' ' -)
    mkdir -p "$venv/conda"
    wanted="$prefix ${MPI_PACKAGE:-} $(<docker/environment.yml)"
    if [[ $(cat "$prefix/.complete" 2>/dev/null) != "$wanted" ]]; then
        create_environment "$prefix" "${MPI_PACKAGE:-}"
        echo "$wanted" >"$prefix/.complete"
    fi
    # Packages from elsewhere would hide the pinned ones.
    unset PYTHONPATH
    PYTHONNOUSERSITE=1 borrow_from "$prefix/bin/python"
}

if [[ -d $venv/conda ]]; then
    borrow_official_build
elif python=$(cat "$venv/lender" 2>/dev/null) && "$python" -c "$CAN_LEND" &>/dev/null; then
    borrow_from "$python"
elif ! "$venv/bin/python" -c "$HAS_DOLFINX" &>/dev/null; then
    if [[ -e $venv ]]; then
        echo "$venv has no DOLFINx 0.11, and is kept as $venv-$$" >&2
        mv "$venv" "$venv-$$"
    fi
    if [[ -z ${MPI_PACKAGE:-} ]] && python=$(first_python "$CAN_LEND"); then
        echo "Using the DOLFINx of $python" >&2
        borrow_from "$python"
        echo "$python" >"$venv/lender"
    else
        borrow_official_build
    fi
fi

python=$venv/bin/python
"$python" -m pip --version &>/dev/null || "$python" -m ensurepip >/dev/null ||
    die "Install pip for $(realpath "$python") (Debian: apt install python3-pip)."
echo "Installing kdv-dolfinx" >&2
extras=${EXTRAS-test,lint}
"$python" -m pip install --quiet --editable ".${extras:+[$extras]}"
for tool in pip pytest; do # a borrowed package leaves its command behind
    add_command $tool "$python" -m $tool
done
problem=$("$python" -c "$HAS_DOLFINX" 2>&1) ||
    die "DOLFINx does not work (${problem##*$'\n'}). Delete $venv, and run make again."
