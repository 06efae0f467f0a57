"""What passes between the action plugins and the device, beside a module's own options and return values.

A task is one call of its module, or several: a Reply with `needs` has changed nothing, and the controller calls again.
"""

from __future__ import annotations

from typing import TypedDict


class DescribedImage(TypedDict, total=False):
    """Fields of the device's Image. One that is not built yet has no `sha256` or `size`."""

    id: str
    digest: str
    index_digest: str | None
    arch: str
    variant: str | None
    name: str
    tag: str | None
    sha256: str
    size: int
    pulled: bool


class Offer(TypedDict, total=False):
    image: DescribedImage
    uploader: int  # the SSH user's id; without it, the device only takes what it has already
    manifest: str  # the file's chunks, in base64, for a delta
    spares_tag: bool  # the tag stays where it is, if that is with another platform's image
    afresh: bool  # discard what earlier attempts have left
    uploaded: bool  # the ranges that the device asked for are there


class Export(TypedDict, total=False):
    reader: int  # the SSH user's id
    folder: str  # once it has begun
    taken: int  # how many pieces the controller has
    give_up: bool


class Pieces(TypedDict):
    """Of one gzip stream, in files that are named by their numbers."""

    folder: str
    sizes: dict[str, int]


class Import(TypedDict, total=False):
    sha256: str  # of the archive
    size: int  # of what it holds
    uploader: int
    pieces: int  # how many there are, once all have been uploaded


class Seed(TypedDict):
    """What a volume holds when it is made."""

    folder: str  # as the project names it
    listing: str | None
    problem: str  # why there is no listing


class Project(TypedDict, total=False):
    """What a Compose project asks of its stack, beyond the specs."""

    recipes: dict[str, str]  # by the name of an image that is built: its index_digest
    seeds: dict[str, Seed]  # by volume
    external_volumes: list[str]
    restarts: dict[str, list[str]]  # by container: the dependencies with whose update it restarts
    is_partial: bool  # the containers that are not listed stay
    services: list[str]  # those that are listed, as the names of their containers begin
    only_stops: bool  # a stack that exists keeps its release


class FromController(TypedDict, total=False):
    """The module's hidden option `_controller`."""

    runtime: str  # the version that the controller has
    sources: str  # that runtime's parcel, in base64, once the device has asked for it
    reports_waits: bool  # answer with `turn_after` rather than wait in silence
    pulled: dict[str, DescribedImage | None]  # by NeededImage's key: what was sent, or in check mode would be
    wants_diff: bool
    contents: dict[str, str]  # for `files`: packed chunks and listings, by SHA-256
    more_contents: bool  # only store them; the task comes with the last
    no_more_contents: bool  # in check mode, which stores nothing: do without the rest
    project: Project  # tcr_stack
    survey: bool  # tcr_image: answer with a Survey
    offer: Offer  # tcr_image
    export: Export  # tcr_volume
    archive: Import  # tcr_volume


class NeededImage(TypedDict):
    key: str
    name: str
    platform: str | None
    container: str


class Upload(TypedDict):
    folder: str
    ranges: list[list[int]]  # offset and length


class NeededRuntime(TypedDict):
    held: list[str]  # the fingerprints of the files that need not be sent
    with_xz: bool


class Needs(TypedDict, total=False):
    runtime: NeededRuntime
    turn_after: str  # who holds the device's lock
    images: list[NeededImage]
    contents: list[str]
    file: bool  # an Offer with an uploader, or another attempt
    upload: Upload
    fetching: Pieces  # those of an export that are ready
    sending: Pieces  # those of an import that are there already


class SurveyedImage(DescribedImage):
    """It has every field of the device's Image."""

    sequence: int
    volatile: bool
    intact: bool
    needs_mounting: bool


class Survey(TypedDict):
    platform: str  # to fetch images for
    images: list[SurveyedImage]
    has_begun: bool  # a transfer
    has_drifted: bool  # any task would repair something


class Reply(TypedDict, total=False):
    """The keys of a module's result that are for its action plugin."""

    needs: Needs
    survey: Survey
    has_runtime: bool
