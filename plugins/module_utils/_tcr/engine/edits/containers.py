"""What a container request does to the records."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...container.model import CREATED, RUNNING, STOPPED, Container, lineage_of
from ...container.oci import limits
from ...container.options import profiles
from ...container.options.request import Request, require_job
from ...container.options.spec import OPTIONS, Spec, differences
from ...container.storage import sources, volumes
from ...host import hung_mounts
from ...host.errors import TcrError
from ...image import model as images
from ...image import platform, store
from ...image.model import Image
from .. import observe
from ..draft import Draft
from ..state import in_waves
from . import addresses as edit_addresses
from . import files as edit_files
from . import handovers as edit_handovers
from . import networks as edit_networks
from . import ports as edit_ports
from . import sharing as edit_sharing

if TYPE_CHECKING:
    from ..messages import DescribedImage


def _drop_unnamed_volumes(draft: Draft, container: Container) -> None:
    draft.remove_volumes += [each for each in volumes.names() if each.startswith(container.unnamed_volume_prefix)]


def remove(draft: Draft, name: str, keep_volumes: bool = True) -> None:
    draft.new.damaged.discard(f"containers/{name}")
    container = draft.new.containers.pop(name, None)
    if container and (container.spec.auto_remove or not keep_volumes):
        _drop_unnamed_volumes(draft, container)
    if container and container.stack and not draft.new.stack_members(container.stack):
        draft.new.stacks.pop(container.stack, None)


def remove_users(draft: Draft, users: list[Container], doing: str, force: bool) -> None:
    if users and not force:
        raise TcrError(
            f"{doing}: it is in use by {', '.join(each.name for each in users)}",
            "Remove those containers first, or use `force` to remove them with it.",
        )
    for container in users:
        remove(draft, container.name)


def missing(name: str, draft: Draft) -> TcrError:
    import difflib

    if f"containers/{name}" in draft.new.damaged:
        return TcrError(f"Container {name} has a damaged record", "Run its whole task, with `image`, to make it anew.")
    similar = "".join(f"Did you mean {each}? " for each in difflib.get_close_matches(name, draft.new.containers, 1))
    return TcrError(f"Container {name} does not exist", f"{similar}To create it, give its `image`.")


def _stand_in(draft: Draft, name: str, known: DescribedImage) -> Image:
    """The image that `known` describes. If it is not here yet, a stand-in, so that all else can be checked first."""
    blank: dict[str, Any] = {
        "sha256": f"unsent {name}",
        "size": 0,
        "id": "",
        "digest": "",
        "index_digest": None,
        "arch": "",
        "name": name,
        "tag": None,
    }
    image = Image(**{**blank, **{key: value for key, value in known.items() if key in blank and value}})
    draft.new.images.setdefault(image.sha256, image)
    return draft.new.images[image.sha256]


def _may_have_a_better_match(draft: Draft, request: Request, image: Image, asked: str | None) -> bool:
    """When `platform` changes and the image would stay, only the registry knows whether it has a closer one."""
    old = draft.old.containers.get(request.name)
    has_changed = old is not None and old.image == image.sha256 and old.spec.platform != asked
    return image.pulled and has_changed and platform.normalised(image.platform) != platform.for_this_device(asked)


def _image(draft: Draft, request: Request, name: str, asked: str | None = None) -> Image:
    """The controller reports in `pulled` what it has sent, or in check mode would send."""
    pulled = draft.context.from_controller.get("pulled", {})
    wanted = asked and platform.for_this_device(asked)
    key = f"{name} for {wanted}" if wanted else name
    if sent := pulled.get(key):
        return _stand_in(draft, name, sent)
    is_source = draft.context.from_ansible and images.is_source(name)
    image = None if is_source else images.find_for(draft.new.images.values(), name, wanted)
    recipe = draft.context.from_controller.get("project", {}).get("recipes", {}).get(name)
    if image and recipe not in (None, image.index_digest):
        image = None
    can_pull = is_source or (draft.context.from_ansible and request.pull != "never" and not images.is_id(name))
    is_usable = image is not None and store.is_intact(image)
    is_in_doubt = image and name == request.image and _may_have_a_better_match(draft, request, image, asked)
    if can_pull and key not in pulled and (request.pull == "always" or not is_usable or is_in_doubt):
        draft.missing_images.append({"key": key, "name": name, "platform": wanted, "container": request.name})
    elif not is_usable:
        problem = "is damaged, or was volatile and went with a reboot" if image else "is not on the device"
        how = "a tcr_image task" if draft.context.from_ansible else "`tcr image load`"
        draft.assume(TcrError(f"image {key} {problem}", f"Send it with {how}."))
    return image or _stand_in(draft, name, {})


def _free_id_base(draft: Draft) -> int:
    taken = {each.id_base or each.vmm_user for state in (draft.old, draft.new) for each in state.containers.values()}
    return next(base for base in range(profiles.FIRST_ID, 1 << 31, profiles.ID_RANGE) if base not in taken)


def _lineage_of_damaged(draft: Draft, name: str) -> str | None:
    """So that a container which is made anew for a damaged record finds its unnamed volumes."""
    if f"containers/{name}" not in draft.new.damaged:
        return None
    draft.warnings.append(f"Container {name} had a damaged record. Its writable layer and tcr_port forwards are lost.")
    lineages = {lineage_of(volume, name) for volume in volumes.names()} - {None}
    return lineages.pop() if len(lineages) == 1 else None


def _successor(
    draft: Draft, request: Request, old: Container | None, spec: Spec, image: Image, kit: str | None
) -> Container:
    if kit:
        from ...container.vm import jail

        jail.require_support(spec)
    else:
        limits.require_support(spec)
    hung_mounts.refuse(hung_mounts.among(sources.device_paths(spec)))
    known = sources.known(spec, [old], draft.old.containers.values())
    for problem in sources.problems(spec, known, request.recreate):
        draft.assume(problem)
    if old and old.forwards and not spec.attachments():
        raise TcrError(
            f"network: {spec.network} cannot carry its forwards {', '.join(old.forwards)}",
            "Remove them with tcr_port first.",
        )
    joined = [draft.new.networks.get(name) for name in spec.network_names()]
    if joined and all(each and each.internal for each in joined) and spec.dns_servers:
        raise TcrError(f"dns_servers are never asked on the internal network {spec.network}", "Remove them.")
    edit_handovers.decide(draft, request, spec)
    new_id = os.urandom(6).hex()
    lineage = (old.lineage if old else _lineage_of_damaged(draft, request.name)) if request.keep_volumes else None
    if old and not request.keep_volumes:
        _drop_unnamed_volumes(draft, old)
    new = Container(
        name=request.name,
        id=new_id,
        image=image.sha256,
        image_name=request.image or (old.image_name if old else ""),
        spec=spec,
        desired=CREATED,
        lineage=lineage or request.lineage or new_id,
        id_base=_free_id_base(draft) if spec.security_profile == "maximum" else None,
        kit=kit,
        vmm_user=_free_id_base(draft) if kit else None,
        volatile=image.volatile,
        forwards=old.forwards if old else {},
        chosen_ports=old.chosen_ports if old else {},
        stack=old.stack if old else None,
    )
    return edit_addresses.assigned(draft, new, old)


def _has_failed_since(request: Request, job: Container) -> bool:
    """In a run that was started by hand."""
    return not request.is_restored and bool(observe.last_exit(job).get("exit_code"))


def _as_specified(draft: Draft, request: Request, old: Container | None) -> Container | None:
    """The container itself, changed in place, or its successor."""
    if request.spec and request.image:
        spec = old.spec if old and request.keeps_spec else request.spec
        image = _image(draft, request, request.image_file or request.image, spec.platform)
        kit = _image(draft, request, request.kit).sha256 if request.kit else None
        if old and request.keeps_spec:
            kit = old.kit
        elif not request.is_restored:  # a release has them as they were
            spec = edit_sharing.with_borrowed_mounts(draft, request.name, spec)
    elif old and old.image in draft.new.images:
        spec, image, kit = old.spec, draft.new.images[old.image], old.kit
    else:
        return old
    edit_networks.provide_default(draft, spec)
    old = draft.new.containers.get(request.name)  # that may have given it another address
    changed = differences(old.spec, spec) if old else []
    # A guest is sized when it boots, so its limits cannot change in place.
    fixed = [name for name in changed if not OPTIONS[name].in_place or (kit and name in limits.NEEDS)]
    is_job = request.state == "completed"
    if is_job:
        require_job(request, spec)
    if (
        not old
        or request.recreate
        or fixed
        or (is_job and (changed or request.restart or not old.completed or _has_failed_since(request, old)))
        or edit_handovers.spares_a_restart(draft, request, old)
        or (old.image, old.volatile, old.kit) != (image.sha256, image.volatile, kit)
    ):
        return _successor(draft, request, old, spec, image, kit)
    if not changed:
        return old
    limits.require_support(spec)
    return replace(old, spec=spec)


def _desired(draft: Draft, request: Request, old: Container | None, new: Container) -> str:
    if request.state in ("started", "healthy"):
        return RUNNING
    was_up = old is not None and draft.live.container(old.id).is_up
    if old and old.id == new.id:
        would_run = old.desired == RUNNING and (was_up or not observe.has_finished(old))
        return STOPPED if request.state == "stopped" and would_run else old.desired
    if request.state in ("stopped", "completed"):
        return STOPPED
    return RUNNING if was_up or (old and draft.live.why_waiting(old)) else CREATED


def _was_a_service(container: Container) -> bool:
    """It has run, and did not end by itself. Its successor is then expected to stay up."""
    return observe.last_exit(container).get("finished") is False


def _plan_start(draft: Draft, request: Request, old: Container | None, new: Container) -> None:
    was_up = old is not None and draft.live.container(old.id).is_up
    is_new = old is None or old.id != new.id
    if new.halted:
        raise TcrError(f"it is halted: {new.halted}", "Restore a good snapshot, or set `recreate: true`.")
    if not request.detach:
        if new.spec.always_restarts():
            raise TcrError(
                f"detach: false would wait for ever with restart_policy: {new.spec.restart_policy}", "Remove one."
            )
        if was_up and not is_new and not request.restart:
            raise TcrError("detach: false finds it running already", "Add `restart: true`, or stop it first.")
    draft.start.add(new.name)
    if request.restart and not is_new:
        draft.restart.add(new.name)
    if not request.rollback:
        draft.commit_first = True
    elif request.detach and (request.min_uptime or was_up or (is_new and old and _was_a_service(old))):
        draft.on_probation.add(new.name)


def _edit(draft: Draft, request: Request, old: Container | None, new: Container) -> None:
    desired = _desired(draft, request, old, new)
    if new.spec.auto_remove and old and old.id == new.id and (old.desired, desired) == (RUNNING, STOPPED):
        remove(draft, new.name)
        return
    is_wanted_up = desired == RUNNING and (request.state in ("started", "healthy") or not old or old.id != new.id)
    if is_wanted_up:
        _plan_start(draft, request, old, new)
    is_job = request.state == "completed"
    if is_job and (not old or old.id != new.id) and not request.is_restored:  # one that is brought back has run
        draft.jobs.add(new.name)
        draft.start.add(new.name)
        draft.on_probation.add(new.name)
    # A job that is started by hand is a job still. A whole spec makes a service of it.
    completed = is_job or (new.completed and not (is_wanted_up and request.spec and not request.keeps_spec))
    one_off = (completed or not request.detach) if is_wanted_up else new.one_off
    edit_handovers.warn_of_shared_data(draft, old, new)
    draft.new.damaged.discard(f"containers/{new.name}")
    draft.new.containers[new.name] = replace(new, desired=desired, one_off=one_off, completed=completed)


def edit(draft: Draft, request: Request) -> None:
    """Call `check` once all of a task's containers are in."""
    old = draft.new.containers.get(request.name)
    is_a_handler = request.restart and request.detach and (request.keeps_spec or not request.spec)
    if old and old.completed and is_a_handler and request.state == "started":
        request = replace(request, state="completed")
    draft.requests[request.name] = request
    draft.warnings += request.warnings
    if request.state == "absent":
        remove(draft, request.name, request.keep_volumes)
        return
    try:
        new = _as_specified(draft, request, old)
        if new:
            _edit(draft, request, old, new)
    except TcrError as error:
        raise error.about(f"Container {request.name}") from None
    if not new:
        draft.assume(missing(request.name, draft))


def check(draft: Draft) -> None:
    """What can only be judged of all containers together."""
    containers = draft.new.containers
    for name in sorted(draft.beside):
        edit_handovers.check(draft, name)
    for name in sorted(set(draft.requests) & set(containers)):
        container = containers[name] = edit_ports.with_chosen_ports(draft, containers[name])
        edit_sharing.check(draft, container)
        for needed in container.spec.depends_on if name in draft.start else ():
            if needed in draft.old.containers.keys() - containers.keys():
                problem = f"Container {name} depends on {needed}, which this task would remove"
                raise TcrError(problem, "Keep it in the list, or take it out of depends_on.")
            if needed not in containers:
                draft.assume(missing(needed, draft).about(f"Container {name}: {container.spec.reason_to_need(needed)}"))
            elif containers[needed].desired != RUNNING and not containers[needed].completed:
                draft.warnings.append(f"Container {name} depends on {needed}, which is stopped.")
        edit_addresses.require_own(draft, container)
        edit_ports.require_free_ports(draft, container)
        if name in draft.start or container.id != getattr(draft.old.containers.get(name), "id", None):
            edit_files.check(draft, container)
    last = [each for wave in list(in_waves(containers.values(), draft.new))[-1:] for each in wave]
    names = {each.name for each in last}
    if names & draft.requests.keys() and any(names.intersection(each.spec.depends_on) for each in last):
        raise TcrError(f"depends_on goes in a circle among {', '.join(sorted(names))}", "Break the circle.")
