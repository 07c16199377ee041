# Shared by the set-up scripts, which run from the top of the checkout.
# shellcheck shell=bash

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
SCRIPTS=$PWD/scripts

die() {
    echo "$*" >&2
    exit 1
}

# Interpreters to try, one a line, the user's own first.
python_candidates() {
    if [[ -n ${PYTHON:-} ]]; then
        echo "$PYTHON"
        return
    fi
    type -ap python3 python python3.{12..19} || true
    # pyenv's shims work only for the selected version, so look behind them.
    printf '%s\n' "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.*/bin/python3
    uv python find --system '>=3.12' 2>/dev/null || true
}

# Print the first candidate that runs the code $1 without an error.
first_python() {
    local python
    while IFS= read -r python; do
        if "$python" -c "$1" </dev/null &>/dev/null; then
            "$python" -c 'import sys; print(sys.executable)'
            return
        fi
    done <<<"$(python_candidates)"
    return 1
}

# Print an interpreter for packages from pip alone. Conda's would find conda's MPI first.
plain_python() {
    first_python '
import ensurepip, os, sys, venv
assert sys.version_info >= (3, 12) and not os.path.exists(sys.base_prefix + "/conda-meta")' ||
        die "Install Python 3.12 or newer with its venv module, and not from conda" \
            "(uv python install 3.12, pyenv install 3.12, or apt install python3-venv)."
}

# Create docker/environment.yml's environment afresh in $1, with the MPI $2 if that is given.
create_environment() {
    local python tools=$1/.rattler recent='import sys; assert sys.version_info >= (3, 9)'
    rm -rf "$1"
    if ! python=$(first_python "$recent; import pip"); then
        python=$(first_python "$recent; import ensurepip") ||
            die "Install Python 3.9 or newer with pip or venv (Debian: apt install python3-venv)."
        "$python" -m venv "$tools/venv"
        python=$tools/venv/bin/python
    fi
    echo "Installing DOLFINx from conda-forge into $1" >&2
    "$python" -m pip install --quiet --only-binary :all: --target "$tools" 'py-rattler>=0.15,<0.29'
    PYTHONPATH=$tools "$python" "$SCRIPTS/create_environment.py" "$@" ||
        die "DOLFINx was not installed. Check the network and the disk's room, and run make again."
    rm -rf "$tools"
}
