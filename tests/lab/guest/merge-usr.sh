#!/bin/sh
# For an mmdebstrap hook, before anything is unpacked. Usage: merge-usr.sh ROOT
set -eu
for folder in bin lib sbin; do
    mkdir -p "$1/usr/$folder"
    ln -s "usr/$folder" "$1/$folder"
done
