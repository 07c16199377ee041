#!/usr/bin/env bash
# The image's one build step: install the checkout, then compile the built-in forms.
set -euo pipefail
cd "$(dirname "$0")/.."

if ! python3 -c 'from mpi4py import MPI; import dolfinx' 2>/dev/null; then
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv
    rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb
fi
# This borrows the base's DOLFINx if there is one, and else adds the extra [binary].
EXTRAS=xarray PIP_NO_CACHE_DIR=1 bash scripts/install.sh

# Through the entry point, so that the code is for the processors that it will ask for.
bash docker/entrypoint.sh python docker/prebuild.py
python -m compileall -q kdv_dolfinx
chmod -R a+rX .
