#!/usr/bin/env bash
# Run kdv-dolfinx with the given arguments on RANKS ranks, as the owner of the working folder.
# A first argument of bash, sh, python or mpirun starts that program instead.
set -euo pipefail

# Results in a mounted folder should belong to its owner, not to root.
owner=$(stat -c %u .)
if ((EUID == 0 && owner != 0)); then
    exec setpriv --reuid "$owner" --regid "$(stat -c %g .)" --clear-groups bash "$0" "$@"
fi
if [[ ! -w ${HOME:-} ]]; then # Matplotlib keeps a cache there
    HOME=$(mktemp -d)
    export HOME
fi

# An empty entry, as in upstream's image, means the working folder, whose files would hide modules.
PYTHONPATH=$(sed -E 's/:+/:/g; s/^:|:$//g' <<<"${PYTHONPATH:-}")

# The image's cache holds code for x86-64-v3. Any other processor compiles its own.
has_x86_64_v3() {
    local flag
    for flag in abm avx avx2 bmi1 bmi2 f16c fma movbe xsave; do
        grep -qw "$flag" /proc/cpuinfo || return
    done
}
if [[ ! -v KDV_DOLFINX_ARCH ]] && has_x86_64_v3; then
    export KDV_DOLFINX_ARCH=x86-64-v3
fi

case ${1:-} in
    bash | sh | python | mpirun) exec "$@" ;;
esac
if ((${RANKS:=4} == 1)); then
    exec python -P -m kdv_dolfinx "$@"
fi
exec mpirun -n "$RANKS" python -P -m kdv_dolfinx "$@"
