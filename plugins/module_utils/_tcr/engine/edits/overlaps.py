"""When the device comes to a site whose addresses a network of ours has, the network gives way."""

from __future__ import annotations

from dataclasses import replace

from ...host import routes
from ...network import addresses
from ..draft import Draft
from . import networks as edit_networks


def give_way(draft: Draft) -> list[str]:
    """Each moves to a free subnet of the same size, and its containers keep their host numbers. Returns their names."""
    moved = []
    for name in sorted(draft.new.networks):
        for key in ("subnet", "subnet6"):
            old = draft.new.networks[name]
            subnet = getattr(old, key)
            if not subnet or not routes.clash(subnet, draft.live.routes):
                continue
            choices = (addresses.free_subnet(edit_networks.holders(draft, None, lax), subnet) for lax in (False, True))
            if free := next(filter(None, choices), None):
                history = {given: free if now == subnet else now for given, now in old.moved.items() if given != free}
                new = replace(old, **{key: free}, moved={**history, subnet: free})  # type: ignore[arg-type]
                draft.new.networks[name] = replace(new, gateway=new.placed(old.gateway))
                edit_networks.renumber(draft, old, new)
                moved.append(name)
    return list(dict.fromkeys(moved))
