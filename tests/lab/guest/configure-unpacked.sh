#!/bin/sh
# Does what a board needs of its packages' own scripts, which cannot run on another processor.
# Usage: configure-unpacked.sh ROOT
set -eu
root=$1
cd "$root"

cp usr/share/base-passwd/passwd.master etc/passwd
cp usr/share/base-passwd/group.master etc/group
cp usr/share/libc-bin/nsswitch.conf etc/
for user in sshd messagebus systemd-journal systemd-network; do
    useradd --prefix "$root" --system --user-group --password '*' "$user"
done
for step in auth account password session session-noninteractive; do
    echo "${step%-*} required pam_permit.so" > "etc/pam.d/common-$step"
done
ln -s mawk usr/bin/awk
ln -s ../run var/run
mkdir -p usr/local/bin usr/local/sbin etc/systemd/system/multi-user.target.wants
ln -s /lib/systemd/system/ssh.service etc/systemd/system/multi-user.target.wants/

# Bytecode is the same on every processor, and this machine runs the same Debian release.
/usr/bin/python3 -m compileall -q -s "$root" -p / "$root"/usr/lib/python3.*
