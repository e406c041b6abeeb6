#!/usr/bin/env bash
# Build deploy/Dockerfile, and run `mortgrid demo` in the image as the image's own user.
#
#   deploy/try-image.sh [docker | podman | buildah]
#
# Docker (the default) and Podman pull the Dockerfile's base, and keep the image as mortgrid:trial.
# Buildah is for a machine with neither a container engine nor an image registry. It needs root,
# mmdebstrap and python3.11 with pip. It makes a Debian base of its own, and keeps nothing.
set -euo pipefail
cd "$(dirname "$0")/.."

image=mortgrid:trial
demo=(demo --out demo.zarr)

require() {
    for program in "$@"; do
        if ! command -v "$program" > /dev/null; then
            echo "$0: $program is not installed" >&2
            exit 2
        fi
    done
}

with_engine() {
    local engine=$1
    require "$engine"
    "$engine" build --file deploy/Dockerfile --tag "$image" .
    "$engine" run --rm --network none "$image" "${demo[@]}"
    bytes=$("$engine" image inspect --format '{{.Size}}' "$image")
    echo "The demo ran. The image has $((bytes / 1000000)) MB."
}

with_buildah() {
    require buildah mmdebstrap python3.11
    if ((EUID != 0)); then
        echo "$0: buildah needs root here, to make the base and to enter it" >&2
        exit 2
    fi
    work=$(mktemp -d)
    trap 'rm -rf --one-file-system "$work"' EXIT
    local buildah=(buildah --root "$work/images" --runroot "$work/run" --storage-driver vfs)

    # The base knows nothing of this machine's package index, so its pip gets a folder of wheels.
    python3.11 -m pip wheel --quiet --wheel-dir "$work/wheels" --constraint requirements.lock \
        ".[kubernetes,s3]" hatchling
    printf '[global]\nno-index = true\nfind-links = /wheels\n' > "$work/pip.conf"

    # Debian 12 has Python 3.11, as the Dockerfile's own base does.
    mmdebstrap --variant=minbase --include=python3-venv,libstdc++6 bookworm "$work/base.tar"
    container=$("${buildah[@]}" from scratch)
    "${buildah[@]}" add --quiet "$container" "$work/base.tar" /
    "${buildah[@]}" copy --quiet "$container" "$work/pip.conf" /etc/pip.conf
    "${buildah[@]}" config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$container"
    "${buildah[@]}" commit --quiet --rm "$container" mortgrid-base

    "${buildah[@]}" build --isolation chroot --pull-never --build-arg BASE=mortgrid-base \
        --volume "$work/wheels:/wheels:ro" --file deploy/Dockerfile --tag "$image" .

    # `buildah run` takes the image's user, folder and environment, but not its entry point.
    entry_point=$("${buildah[@]}" inspect --type image \
        --format '{{index .OCIv1.Config.Entrypoint 0}}' "$image")
    container=$("${buildah[@]}" from --pull-never "$image")
    "${buildah[@]}" run --isolation chroot "$container" -- "$entry_point" "${demo[@]}"
    echo "The demo ran. The image has $("${buildah[@]}" images --format '{{.Size}}' "$image")."
}

case "${1:-docker}" in
    docker | podman) with_engine "${1:-docker}" ;;
    buildah) with_buildah ;;
    *)
        echo "usage: $0 [docker | podman | buildah]" >&2
        exit 2
        ;;
esac
