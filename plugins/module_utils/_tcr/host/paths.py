"""Where things live on a device: what must last under STATE, what a reboot ends under RUN."""

from __future__ import annotations

STATE = "/var/lib/tcr"
RUNTIME = f"{STATE}/runtime"
RECORDS = f"{STATE}/records"
IMAGES = f"{STATE}/images"
INCOMING = f"{STATE}/incoming"
CONTAINERS = f"{STATE}/containers"
FILES = f"{STATE}/files"
VOLUMES = f"{STATE}/volumes"
JOURNAL = f"{STATE}/journal"
PREVIOUS_LOGS = f"{STATE}/previous-logs"
TRACK_RECORD = f"{STATE}/track-record.json"
RUNTIME_LISTING = f"{RUNTIME}/listing"
CURRENT_RUNTIME = f"{RUNTIME}/current"

RUN = "/run/tcr"
LOCK = f"{RUN}/lock"
INCOMING_LOCK = f"{RUN}/incoming.lock"
PENDING = f"{RUN}/pending.json"
WAITING = f"{RUN}/waiting.json"
WATCHED = f"{RUN}/watched.json"
STUCK_PROBES = f"{RUN}/stuck-probes.json"
IMAGE_MOUNTS = f"{RUN}/images"
BUNDLES = f"{RUN}/containers"
MEMORY_LOGS = f"{RUN}/logs"
PREVIOUS_MEMORY_LOGS = f"{RUN}/previous-logs"
REPEATS = f"{RUN}/repeats.json"
BOOT = f"{RUN}/boot"
SECCOMP_CACHE = f"{RUN}/seccomp"
VOLATILE = f"{RUN}/volatile"
CRUN_ROOT = f"{RUN}/crun"
DAEMON_SOCKET = f"{RUN}/tcrd.sock"
DAEMON_STATUS = f"{RUN}/tcrd.json"
DAEMON_LOCK = f"{RUN}/tcrd.lock"
DAEMON_LOG = f"{RUN}/tcrd.log"
RELAYS = f"{RUN}/relays"
DNS_ZONES = f"{RUN}/dns.json"
FIREWALL_RULES = f"{RUN}/firewall.nft"
FIREWALL_STATUS = f"{RUN}/firewall.json"
FORWARDING = f"{RUN}/forwarding.json"
UNAWARE_MANAGERS = f"{RUN}/unaware-managers.json"
NETNS = "/run/netns"
RESOLV_CONF = "/etc/resolv.conf"
SYSTEMD = "/run/systemd/system"  # there if systemd is the init

SEARCH_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def bundle(container_id: str) -> str:
    return f"{BUNDLES}/{container_id}"


def netns(container_id: str) -> str:
    return f"{NETNS}/tcr-{container_id}"
