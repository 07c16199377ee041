#!/usr/bin/env bash
# Build the image with buildah and use it as a user would. Needs root, but no container engine.
# BASE names the base image; by default one is made with debootstrap, so nothing is pulled.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/../scripts/common.sh"

((EUID == 0)) || die "Run this as root: the container must be able to change its user."
command -v buildah >/dev/null || die "Install buildah (Debian: apt install buildah)."
[[ -n ${BASE:-} ]] || command -v debootstrap >/dev/null ||
    die "Install debootstrap (Debian: apt install debootstrap), or name an image in BASE."

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
export BUILDAH_ISOLATION=chroot
buildah() {
    command buildah --root "$work/images" --runroot "$work/state" --storage-driver vfs "$@"
}

if [[ -z ${BASE:-} ]]; then
    echo "Making a Debian base" >&2
    base=$(buildah from scratch)
    debootstrap --variant=minbase trixie "$work/base" >/dev/null
    buildah add --quiet "$base" "$work/base" / >/dev/null
    buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
    buildah commit --quiet --rm "$base" "${BASE:=localhost/debian-base}" >/dev/null
fi

certificates=()
if [[ -n ${SSL_CERT_FILE:-} ]]; then
    certificates=(-v "$SSL_CERT_FILE:/run/build-certificates.crt:ro")
fi
buildah build "${certificates[@]}" --build-arg BASE="$BASE" -f docker/Dockerfile -t kdv-dolfinx .

container=$(buildah from --pull-never kdv-dolfinx)
folder=$work/mounted
install -d -o 1234 -g 4321 "$folder"
# `buildah run` ignores the image's entry point. Options for it come before the --.
contain() {
    local options=()
    while [[ $1 != -- ]]; do options+=("$1") && shift; done
    shift
    buildah run --env MPIEXEC_TIMEOUT=600 -v "$folder:/work" "${options[@]}" "$container" -- \
        bash /opt/kdv/docker/entrypoint.sh "$@" </dev/null
}

# A compiler that always fails shows that nothing is compiled.
no_compiler=(--env CC=false)
contain -- bash -c '[[ -v KDV_DOLFINX_ARCH ]]' || no_compiler=()

echo "The default study, on 4 ranks" >&2
contain "${no_compiler[@]}" --
grep -q '"ranks": 4' "$folder"/results/*/summary.json || die "The study did not use 4 ranks."

echo "Every built-in case" >&2
for file in kdv_dolfinx/examples/*.toml; do
    contain "${no_compiler[@]}" --env RANKS=1 -- run "$(basename "$file" .toml)" --no-plot >/dev/null
done

echo "A user's case and form, under docker's --user" >&2
sed 's/(u_t + /(u_t + 0.1 * u + /' forms/kdv.py >"$folder/damped.py"
cat >"$folder/damped.toml" <<'CASE'
equation = { form = "damped.py" }
domain = { interval = [-15, 15], cells = 64 }
initial = { expression = "3*sech(x/2)^2" }
time = { end = 1, step = 0.05 }
CASE
! cmp -s forms/kdv.py "$folder/damped.py" || die "The test's form is no longer a new one."
contain --user 1234:4321 -- run damped.toml
[[ -s $folder/results/damped/solution.nc ]] || die "The user's case left no result."

echo "A processor that the cache does not suit" >&2
contain --env KDV_DOLFINX_ARCH= --env RANKS=2 -- doctor

echo "A home that cannot be read" >&2
contain -- bash -c 'HOME=/root kdv-dolfinx doctor' >/dev/null

echo "A file named like a module, with an empty entry in PYTHONPATH" >&2
echo "raise SystemExit('The working folder hid a module.')" >"$folder/numpy.py"
contain --env PYTHONPATH=/usr/local/lib: --env RANKS=1 -- doctor >/dev/null

foreign=$(find "$folder/results" ! -uid 1234 -o ! -gid 4321)
[[ -z $foreign ]] || die "These do not belong to the folder's owner: $foreign"
echo "Passed on $BASE" >&2
