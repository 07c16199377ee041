#!/usr/bin/env bash
# The image's one build step: install the checkout, then compile the built-in forms.
set -euo pipefail
cd "$(dirname "$0")/.."

if ! python3 -m pip --version &>/dev/null; then
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates python3-pip
    rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb
fi
# Behind a proxy that signs its own certificates, mount them here for the build.
if [[ -f /run/build-certificates.crt ]]; then
    export {SSL_CERT_FILE,PIP_CERT}=/run/build-certificates.crt
fi
# This uses the base's DOLFINx if there is one, and else creates docker/environment.yml's.
downloads=$(mktemp -d)
EXTRAS=parquet,teos10 PIP_NO_CACHE_DIR=1 RATTLER_CACHE_DIR=$downloads bash scripts/install.sh
rm -rf "$downloads"

# Through the entry point, so that the code is for the processors that it will ask for.
bash docker/entrypoint.sh python docker/prebuild.py
python -m compileall -q kdv_dolfinx forms
chmod -R a+rX .
