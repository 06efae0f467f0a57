"""A fixed number of places, shared so that a greedy client only crowds out itself."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    class Holder(Protocol):
        def evict(self) -> None:
            """End at once, and release the place."""


class FairSlots:
    def __init__(self, places: int) -> None:
        self._free = places
        self._held: dict[bytes, list[Holder]] = {}

    def make_room(self, client: bytes) -> bool:
        """Whether `client` may take a place. When none is free, whoever holds most loses its oldest."""
        if self._free:
            return True
        largest = max(self._held.values(), key=len)
        if len(largest) <= len(self._held.get(client, ())):
            return False
        largest[0].evict()
        return True

    def take(self, client: bytes, holder: Holder) -> None:
        self._held.setdefault(client, []).append(holder)
        self._free -= 1

    def release(self, client: bytes, holder: Holder) -> None:
        self._held[client].remove(holder)
        self._free += 1
        if not self._held[client]:
            del self._held[client]
