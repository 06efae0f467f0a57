#!/bin/sh
# For an mmdebstrap hook: a static FOLDER/busybox-ARCHITECTURE for each. Usage: add-busybox.sh ROOT FOLDER ARCHITECTURE...
set -eu
root=$1 folder=$2
shift 2
export APT_CONFIG="$MMDEBSTRAP_APT_CONFIG"

cd "$root/tmp"
for architecture; do
    apt-get download "busybox-static:$architecture"
    dpkg-deb --fsys-tarfile busybox-static_*.deb | tar -xO ./bin/busybox > "$folder/busybox-$architecture"
    chmod 755 "$folder/busybox-$architecture"
    rm busybox-static_*.deb
done
