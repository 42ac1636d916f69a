#!/bin/bash
# Builds the Dockerfile with buildah, and calibrates on two MPI ranks inside it under Apptainer's conditions:
# a read-only root, a user id that the image does not know, and no home. Needs root.
#
#     checks/container.sh [BASE [BUILDAH BUILD OPTION...]]
set -euo pipefail
cd "$(dirname "$0")/.."
base=${1:-debian:bookworm-slim}
export BUILDAH_ISOLATION=${BUILDAH_ISOLATION:-chroot}

buildah build --build-arg "BASE=$base" --tag shoalfit "${@:2}" .
container=$(buildah from --pull-never shoalfit)
work=$(mktemp -d)
trap 'buildah rm "$container" >/dev/null; rm -rf "$work"' EXIT
chmod 1777 "$work"

test "$(buildah run "$container" id -u)" = 1000

cat >"$work/inside.sh" <<'INSIDE'
set -eux
test "$(id -u)" = 54321
grep -q '^[^ ]* / [^ ]* ro[, ]' /proc/mounts
test ! -e "$HOME"
cd /work
shoalfit example three_species case
sed -i 's/^runs = .*/runs = 40\nwaves = 2/; s/^burn_in = .*/burn_in = 6/' case/run.toml
mpirun -hosts 127.0.0.1 -n 2 shoalfit calibrate case/run.toml --out out --iterations 10 --chains 2 2>log
grep 'on 2 workers (mpi)' log
shoalfit calibrate case/run.toml --out out --iterations 12 --chains 2 --backend dask --workers 1
test -s out/posterior.nc
INSIDE

# As Apptainer does: the image mounted read-only in a new mount namespace, with the host's /dev and /proc.
# shellcheck disable=SC2016
root=$(buildah mount "$container") work=$work unshare --mount sh -ec '
    mount --bind "$root" "$root"
    mount -o remount,bind,ro "$root"
    mount --rbind /dev "$root/dev"
    mount --rbind /sys "$root/sys"
    mount -t proc proc "$root/proc"
    mount -t tmpfs tmpfs "$root/tmp"
    mount --bind "$work" "$root/work"
    chroot --userspec 54321:54321 "$root" env -i HOME=/home/nobody PATH=/opt/shoalfit/bin:/usr/bin:/bin \
        LANG=C.UTF-8 FI_TCP_IFACE=lo UCX_NET_DEVICES=lo sh /work/inside.sh
'
echo "The container works."
