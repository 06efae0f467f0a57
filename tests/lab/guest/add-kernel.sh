#!/bin/sh
# For an mmdebstrap hook. Usage: add-kernel.sh ROOT KERNEL_PACKAGE[:ARCHITECTURE]
# Unpacked, not installed: that would bring udev and a general initramfs, which are slow under emulation.
set -eu
root=$1 kernel=$2
export APT_CONFIG="$MMDEBSTRAP_APT_CONFIG"

cd "$root/tmp"
apt-get download "$(apt-cache depends "$kernel" | sed -n 's/^ *Depends: //p' | head -n 1)"
# Most of a board's kernel is for hardware that QEMU lacks.
dpkg-deb --fsys-tarfile linux-image-*.deb | tar -x -C "$root" --keep-directory-symlink \
    --exclude='./usr/lib/linux-image-*' --exclude='*/kernel/sound' --exclude='*/drivers/net/*/*' \
    --exclude='*/drivers/gpu' --exclude='*/drivers/media' --exclude='*/drivers/scsi' --exclude='*/drivers/usb'
rm linux-image-*.deb
depmod --basedir "$root" "$(ls "$root/lib/modules")"
