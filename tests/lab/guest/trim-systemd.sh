#!/bin/sh
# Takes out of systemd's boot what a test never needs. Usage: trim-systemd.sh ROOT
set -eu
root=$1

# With an ID and these stamps, systemd skips its work for a first boot.
echo 7463726c61620000000000000000000a > "$root/etc/machine-id"
touch "$root/etc/.updated" "$root/var/.updated"

# D-Bus and logind stay, for `shutdown`, but start only when asked for.
cd "$root/etc/systemd/system"
for unit in getty.target ldconfig.service e2scrub_reap.service systemd-pstore.service \
    systemd-binfmt.service systemd-sysusers.service systemd-firstboot.service systemd-random-seed.service \
    systemd-update-utmp.service systemd-update-utmp-runlevel.service systemd-journal-catalog-update.service \
    systemd-machine-id-commit.service systemd-repart.service systemd-pcrphase.service modprobe@.service \
    dev-hugepages.mount sys-kernel-debug.mount sys-kernel-tracing.mount sys-kernel-config.mount \
    sys-fs-fuse-connections.mount apt-daily.timer apt-daily-upgrade.timer dpkg-db-backup.timer \
    e2scrub_all.timer fstrim.timer systemd-tmpfiles-clean.timer; do
    ln -sf /dev/null "$unit"
done
cd "$root/lib/systemd"
rm system/multi-user.target.wants/dbus.service system/multi-user.target.wants/systemd-logind.service system-generators/*
