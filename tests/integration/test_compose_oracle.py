"""A project must give the same stack as what docker-compose and podman-compose make of it with `config`."""

import pytest
from ansible.module_utils.common.arg_spec import ArgumentSpecValidator
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options import request, spec

from tests.compose_kit import Folder

DOCKER, PODMAN = ["docker-compose"], ["podman-compose", "--dry-run"]
FORMS = """
    x-common: &common
      image: "${REGISTRY:-registry.example.com}/app:${TAG}"
      restart: unless-stopped
      logging: {driver: json-file, options: {max-size: 1m}}
    services:
      web:
        <<: *common
        command: serve --name "a b" $$HOME
        environment: [A=1, "B=${QUOTED}", TAG, "C=${EMPTY-unused}"]
        env_file: [one.env, two.env]
        labels: {a: b}
        ports: ["8080:80", "127.0.0.1:53:53/udp", "9000-9001:9000-9001", "81", {target: 82, published: 8082}]
        volumes:
          - ./a.conf:/etc/a.conf:ro
          - ./data:/data
          - db:/db
          - /anonymous
          - {type: bind, source: /srv, target: /srv, read_only: true}
        networks: {front: {aliases: [www]}, back: {ipv4_address: 10.5.0.5}}
        depends_on: {db: {condition: service_healthy}, job: {condition: service_completed_successfully}}
        secrets: [key, {source: second, target: other}]
        configs: [{source: conf, target: /etc/conf}]
        extra_hosts: ["a:192.0.2.1"]
        ulimits: {nofile: {soft: 10, hard: 20}}
        deploy: {resources: {limits: {cpus: "0.5", memory: 64M}}, update_config: {order: stop-first}}
      db:
        <<: *common
        healthcheck: {test: [CMD, check], interval: 1m30s, retries: 2}
        stop_grace_period: 20s
        sysctls: [net.core.somaxconn=77]
        tmpfs: /run
        dns: [192.0.2.53]
      job: {build: {context: app, args: [TAG, N=1]}}
      tool: {image: tool, profiles: [debug]}
    networks:
      front:
      back: {internal: true, ipam: {config: [{subnet: 10.5.0.0/24}]}}
    volumes: {db: }
    secrets: {key: {file: ./key}, second: {file: ./a.conf}}
    configs: {conf: {file: ./a.conf}}
"""
OVERRIDE = """
    services:
      web:
        command: [other]
        environment: {A: "2", D: "on"}
        labels: {c: d}
        ports: ["8443:443"]
        volumes: [./app:/etc/a.conf:ro]
      db: {dns: [192.0.2.54], cap_add: [NET_ADMIN], healthcheck: {retries: 5}}
"""
EXTENDS = """
    services:
      base: {extends: {file: common/base.yml, service: root}, environment: {B: "2"}, cap_add: [NET_ADMIN]}
      web: {extends: {service: base}, environment: {A: own}, user: "1:1", cap_add: [SYS_TIME]}
"""
NEWER = """
    include: [common/base.yml]
    services:
      web:
        image: "${UNSET:-${TAG}}${TAG:+-set}"
        ports: ["80:80"]
        cap_add: [NET_ADMIN]
        depends_on: [root]
"""
RESETS = "services: {web: {ports: !override ['81:80'], cap_add: !reset []}}"
FILES = {
    ".env": "TAG=1.10\nQUOTED='a $b' # a note\nEMPTY=\n",
    "one.env": 'A=file\nE="two\\nlines"\nF=1\n',
    "two.env": "export F=2 # a note\n",
    "common/base.yml": "services: {root: {image: root, environment: {A: '1'}, command: [a]}}",
    **dict.fromkeys(("a.conf", "key", "data/seed"), "text"),
    "app/Dockerfile": "FROM scratch",
}
PROJECTS = {
    "forms": ({"docker-compose.yml": FORMS}, [DOCKER, PODMAN]),
    "override": ({"docker-compose.yml": FORMS, "docker-compose.override.yml": OVERRIDE}, [DOCKER, PODMAN]),
    "extends": ({"docker-compose.yml": EXTENDS}, [DOCKER, PODMAN]),
    # Debian's docker-compose is older than these forms.
    "newer": ({"compose.yaml": NEWER, "compose.override.yaml": RESETS}, [PODMAN]),
}


def meaning(stack):
    """With each container's spec as the device would read it."""

    def read(container):
        checked = ArgumentSpecValidator(spec.argument_spec()).validate({**container, "files": None})
        asked = request.read(checked.validated_parameters)
        files = sorted(container.get("files", ()), key=lambda each: each["dest"])
        return {**spec.stored(asked.spec), "image": asked.image, "state": asked.state, "files": files}

    networks = sorted(stack.networks, key=lambda each: each["name"])
    return {**vars(stack), "containers": {each["name"]: read(each) for each in stack.containers}, "networks": networks}


@pytest.mark.parametrize(
    ("name", "oracle"),
    [(name, each) for name in PROJECTS for each in PROJECTS[name][1]],
    ids=lambda each: each if isinstance(each, str) else each[0],
)
def test_our_reading_agrees(lab, tmp_path, name, oracle):
    folder = Folder(tmp_path / "site").write(files={**FILES, **PROJECTS[name][0]})
    ours = meaning(folder.stack())
    # To us, an absolute path is the device's.
    flat = lab.run([*oracle, "config"], cwd=folder.path).stdout.replace(str(folder.path), ".")
    if oracle is PODMAN:  # it does not escape what it has interpolated
        flat = flat.replace("$", "$$")
    theirs = meaning(folder.write(files={"flat.yml": flat}).stack(files=["flat.yml"]))
    for container, options in ours["containers"].items():
        assert theirs["containers"][container] == options
    assert theirs == ours
