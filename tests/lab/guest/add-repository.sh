#!/bin/sh
# For an mmdebstrap hook: a repository on the disk, with what these packages need and the root lacks.
# Usage: add-repository.sh ROOT PACKAGE...
set -eu
root=$1
shift
export APT_CONFIG="$MMDEBSTRAP_APT_CONFIG"

mkdir -p "$root/srv/apt/partial"
cd "$root/srv/apt"
apt-get install --yes --download-only -o Dir::Cache::archives="$PWD" "$@"
rm -rf partial lock
for package in *.deb; do
    # apt would read the %3a that it puts for an epoch as a colon.
    file=$(echo "$package" | tr % _)
    [ "$file" = "$package" ] || mv "$package" "$file"
    dpkg-deb --field "$file"
    printf 'Filename: ./%s\nSize: %s\nSHA256: %s\n\n' "$file" "$(stat -c %s "$file")" "$(sha256sum < "$file" | cut -c-64)"
done > Packages
printf 'Date: %s\nSHA256:\n %s %s Packages\n' \
    "$(date -Ru)" "$(sha256sum < Packages | cut -c-64)" "$(stat -c %s Packages)" > Release
echo 'deb [trusted=yes] file:/srv/apt ./' > "$root/etc/apt/sources.list.d/lab.list"
