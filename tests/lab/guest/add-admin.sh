#!/bin/sh
# The user that the inventory logs in as. Usage: add-admin.sh ROOT
set -eu
root=$1

useradd --prefix "$root" --create-home --uid 1000 --password '*' admin
echo 'admin ALL=(ALL:ALL) NOPASSWD: ALL' > "$root/etc/sudoers.d/admin"
chmod 440 "$root/etc/sudoers.d/admin"
