"""Saved images with referrers, attestations and signatures beside them."""

import json
import tarfile

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError

from tests.unit.build import kit

NAMED = {"io.containerd.image.name": "docker.io/library/app:1", "org.opencontainers.image.ref.name": "1"}


def statement(layout, config=None, **fields):
    manifest = {
        "schemaVersion": 2,
        "config": config or layout.store("config.v1+json", {"architecture": "unknown", "os": "unknown"}),
        "layers": [{**layout.store("x", b"{}"), "mediaType": "application/vnd.in-toto+json"}],
    }
    return layout.store("manifest.v1+json", {**manifest, **fields})


def referring(image):
    return {"annotations": {"io.containerd.manifest.subject": image["digest"]}}


ATTACHMENTS = {
    "containerd's referrer": lambda layout, image: {**statement(layout), **referring(image)},
    "a referrer that was not saved": lambda _, image: {"digest": kit.digest(b"gone"), "size": 4, **referring(image)},
    "BuildKit's, without a platform": lambda layout, _: {
        **statement(layout),
        "annotations": {"vnd.docker.reference.type": "attestation-manifest"},
    },
    "an artifact type": lambda layout, _: {**statement(layout), "artifactType": "application/spdx+json"},
    "a subject alone": lambda layout, image: statement(layout, subject=image, layers=[layout.layer(kit.tar())]),
    "an empty config": lambda layout, _: statement(layout, layout.store("empty.v1+json", b"{}"), layers=[]),
    "cosign's, under a tag": lambda layout, _: {
        **statement(layout),
        "annotations": {"org.opencontainers.image.ref.name": "sha256-0.sig"},
    },
    "one under the image's name": lambda layout, _: {**statement(layout), "annotations": NAMED},
    "an index of referrers": lambda layout, _: layout.store(
        "index.v1+json", {"manifests": [{**statement(layout), "artifactType": "application/spdx+json"}]}
    ),
}


def saved(layout, *entries):
    (layout.path / "index.json").write_text(json.dumps({"schemaVersion": 2, "manifests": entries}))
    with tarfile.open(layout.path.with_suffix(".tgz"), "w:gz") as archive:
        archive.add(layout.path, ".")
    return layout.path.with_suffix(".tgz")


@pytest.mark.parametrize("kind", ATTACHMENTS)
def test_an_attachment_is_no_second_image(tmp_path, kind):
    layout = kit.Layout(tmp_path / "oci")
    image = layout.image([kit.tar(kit.file("f"))])
    archive = saved(layout, ATTACHMENTS[kind](layout, image), {**image, "annotations": NAMED})
    built = kit.built(archive, tmp_path / "out.sqfs")
    assert (built.files, built.info["image"]["repository"]) == ({"f": b""}, "library/app")


def test_nor_is_one_in_an_inner_index_and_two_images_still_need_a_choice(tmp_path):
    layout = kit.Layout(tmp_path / "oci")
    image, other = (layout.image([kit.tar(kit.file(name))]) for name in "fg")
    referrer = {**statement(layout), **referring(image)}
    inner = layout.store("index.v1+json", {"manifests": [referrer, image]})
    assert kit.built(saved(layout, inner), tmp_path / "out.sqfs").files == {"f": b""}
    with pytest.raises(TcrError, match="several images"):
        kit.built(saved(layout, image, referrer, other), tmp_path / "out.sqfs")
