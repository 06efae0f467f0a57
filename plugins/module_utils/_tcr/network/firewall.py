"""The live ruleset: whether our table is as we left it, swapping it, and what other tables would block."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Iterator, Sequence

from ..daemon.protocol import DNS_PORT
from ..host import files, paths, programs
from ..host.errors import TcrError
from ..host.routes import LINK_PREFIX
from . import forwards, ip_forwarding, netlink, sockets
from .rules import OURS, TABLE, Published

_REMEDY = "The kernel needs nf_tables with inet, nat, masq, ct and fib; `tcr doctor` names what it lacks."


def _listing() -> str:
    return programs.run("nft", "--terse", "--numeric-priority", "list", "ruleset", remedy=_REMEDY)


def _tables(listing: str) -> dict[str, str]:
    stateless = re.sub(r"\bcounter packets \d+ bytes \d+", "counter", listing)
    return {found[1]: found[2] for found in re.finditer(r"^table (\S+ \S+) \{(.*?)^\}", stateless, re.M | re.S)}


class Firewall:
    """As it was when observed."""

    def __init__(self) -> None:
        self._listing = _listing() if programs.find("nft") else ""
        self._tables = _tables(self._listing)
        self._applied = files.read_json(paths.FIREWALL_STATUS) or {}

    def _is_intact(self) -> bool:
        return self._tables.get(TABLE) == self._applied.get("listing")

    def holds(self, script: str) -> bool:
        if "{" not in script:
            return TABLE not in self._tables and not self._applied
        return self._is_intact() and files.read_text(paths.FIREWALL_RULES) == script.strip()

    def swap(self, script: str, published: Sequence[Published]) -> None:
        udp = {
            f"{each.forward} {each.endpoint.addresses()} {each.sources}": str(each.forward)
            for each in published
            if each.forward.protocol == "udp"
        }
        before = self._applied.get("udp", {})
        kept = set(before) & set(udp) if self._is_intact() else set()
        files.remove(paths.FIREWALL_RULES)  # until the end, a crash must read as a table that needs repair
        programs.run("nft", "--file", "-", stdin=script, remedy=_REMEDY)
        _redirect_live_flows([text for key, text in {**before, **udp}.items() if key not in kept])
        if "{" not in script:
            files.remove(paths.FIREWALL_STATUS)
            return
        try:
            files.write_json(paths.FIREWALL_STATUS, {"listing": _tables(_listing())[TABLE], "udp": udp})
            files.write_atomic(paths.FIREWALL_RULES, script.encode())
        except OSError as error:  # a full /run must not keep a container from being stopped
            if error.errno != errno.ENOSPC:
                raise

    def blocked_routing(self, switches: ip_forwarding.Switches) -> Iterator[str]:
        """Where something has begun to use the device as a router, and our table keeps its links apart."""
        ours = self._listing.partition(f"table {TABLE} {{")[2].partition("\n}")[0]
        for version, before in switches.items():
            if not before or before["is_router"]:
                continue
            has_dropped = re.search(rf"nfproto ipv{version} .*counter packets [1-9]", ours)
            others = (text for name, text in self._tables.items() if name != TABLE and not name.startswith("ip6 "))
            if has_dropped or (version == 4 and any(re.search(r"masquerade|snat", text, re.I) for text in others)):
                yield (
                    f"IPv{version} forwarding between this device's own links is blocked, since it was off before the "
                    f"first network. If the device routes for a hotspot, a VPN or Docker, put "
                    f"{ip_forwarding.SWITCH[version]}=1 in /etc/sysctl.conf, and run any task."
                )

    def obstacles(self) -> list[str]:
        """An accept in our table cannot overrule a drop in another, so say what to add there."""
        needed = {
            "forward": ("container traffic", [f"iifname {OURS} accept", f"oifname {OURS} accept"]),
            "input": ("containers' DNS", [f"iifname {OURS} meta l4proto {{ tcp, udp }} th dport {DNS_PORT} accept"]),
        }
        warnings = []
        for table, text in self._tables.items():
            if table == TABLE or table.split()[0] not in ("ip", "ip6", "inet"):
                continue
            chains = dict(re.findall(r"^\tchain (\S+) \{(.*?)^\t\}", text, re.M | re.S))
            for chain, body in chains.items():
                hook = re.search(r"type filter hook (forward|input) ", body)
                drops = "policy drop" in body or re.search(r"^\s*(counter )?(drop|reject\b.*)\s*\Z", body, re.M)
                if hook and drops and not _lets_us_through(chains, chain):
                    blocked, rules = needed[hook[1]]
                    commands = "; ".join(f"nft 'insert rule {table} {chain} {rule}'" for rule in rules)
                    warnings.append(
                        f"Chain {chain} of table {table} drops by default, which blocks {blocked}. "
                        f"Add this to the device's firewall: {commands}"
                    )
        return warnings


def require_loaded() -> None:
    """Boot goes on past failures, but nothing may be exposed without the rules."""
    if not os.path.exists(paths.FIREWALL_RULES):
        raise TcrError(
            "the firewall could not be loaded, so it was left off the network", f"{_REMEDY} /run must have room."
        )


def _lets_us_through(chains: dict[str, str], name: str) -> bool:
    """Whether the chain, or one that it leads to, has a rule about our links. nft allows no loops."""
    body = chains.get(name, "")
    targets = set(re.findall(r"\b(?:jump|goto) ([^\s,}]+)", body))
    return f'"{LINK_PREFIX}' in body or any(_lets_us_through(chains, target) for target in targets)


def _redirect_live_flows(changed: Sequence[str]) -> None:
    """A steady UDP sender would keep its old conntrack entry, and so its old target, for ever."""
    ranges = [forward for text in changed for forward in forwards.parse(text)]
    if ranges:
        netlink.forget_udp_flows(lambda ip, port: any(each.takes(port) for each in ranges) and sockets.is_local(ip))
