"""What each key of a service becomes."""

import contextlib
import json
import re

import pytest
import yaml
from ansible.module_utils.common.arg_spec import ArgumentSpecValidator
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options import request, spec
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError
from ansible_collections.tcr.fleet.plugins.modules import tcr_compose
from ansible_collections.tcr.fleet.plugins.plugin_utils._compose import keys
from ansible_collections.tcr.fleet.plugins.plugin_utils._compose.arguments import ARGUMENTS

from tests.lab.commands import CHECKOUT

AROUND = """
  db: {image: db}
networks:
  back:
    internal: true
    enable_ipv6: true
    driver_opts: {com.docker.network.driver.mtu: 1400}
    ipam: {config: [{subnet: 10.5.0.0/24, gateway: 10.5.0.9}]}
  lan: {external: true}
  device: {external: true, name: host}
volumes:
  own: {labels: {a: b}}
  named: {name: chosen}
  theirs: {external: true}
  disk: {driver: local, driver_opts: {type: none, o: bind, device: /mnt/disk}}
configs:
  file: {file: a.conf}
  text: {content: "is $A"}
secrets:
  key: {file: ./key}
  token: {environment: A}
"""
FILES = {
    "a.conf": "a=b",
    "key": b"\xff",
    "conf/b": "",
    "data/seed": "",
    "Dockerfile": "FROM a",
    "s.json": '{"defaultAction": "SCMP_ACT_LOG"}',
}
DEFAULT_NETWORK = [{"name": "site_default", "aliases": ["web"]}]
CASES = {
    "cap_add: [NET_ADMIN]; cap_drop: [ALL]; privileged: 'yes'": {
        "capabilities": ["NET_ADMIN"],
        "cap_drop": ["ALL"],
        "privileged": True,
    },
    "command: a 'b c'; entrypoint: ''; working_dir: /a; user: 1:2; group_add: [7]": {
        "command": "a 'b c'",
        "entrypoint": "",
        "working_dir": "/a",
        "user": "1:2",
        "groups": ["7"],
    },
    "cpus: 0.5; cpu_shares: 512; cpuset: 0; pids_limit: 9": {
        "cpus": 0.5,
        "cpu_shares": 512,
        "cpuset_cpus": "0",
        "pids_limit": 9,
    },
    "cpu_period: 5000; cpu_quota: 1000; oom_score_adj: -5; oom_kill_disable: false": {
        "cpu_period": 5000,
        "cpu_quota": 1000,
        "oom_score_adj": -5,
        "oom_killer": False,
    },
    "mem_limit: 1g; memswap_limit: -1; mem_reservation: 8M; shm_size: 1gb": {
        "memory": "1g",
        "memory_swap": "-1",
        "memory_reservation": "8M",
        "shm_size": "1gb",
    },
    "tty: true; stdin_open: on; init: true; read_only: true; user: ${UNSET:-}": {
        "tty": True,
        "interactive": True,
        "init": True,
        "read_only": True,
        "user": None,
    },
    "hostname: a; domainname: b; mac_address: 02:42:00:00:00:01; platform: arm64": {
        "hostname": "a",
        "domainname": "b",
        "mac_address": "02:42:00:00:00:01",
        "platform": "arm64",
    },
    "dns: 192.0.2.1; dns_search: a; dns_opt: [rotate]": {
        "dns_servers": ["192.0.2.1"],
        "dns_search_domains": ["a"],
        "dns_opts": ["rotate"],
    },
    "extra_hosts: ['a:::1', 'b=[::2]', c:host-gateway]": {"etc_hosts": {"a": "::1", "b": "::2", "c": "host-gateway"}},
    "devices: [/dev/a, {source: /dev/b, target: /dev/c, permissions: r}]; device_cgroup_rules: ['c 1:3 r']": {
        "devices": ["/dev/a", "/dev/b:/dev/c:r"],
        "device_cgroup_rules": ["c 1:3 r"],
    },
    "labels: [a, c=d]; label_file: a.conf; sysctls: [net.a=1]": {
        "labels": {"a": "", "c": "d"},
        "sysctls": {"net.a": "1"},
    },
    "label_file: [a.conf]; env_file: a.conf; environment: {c: d}": {"labels": {"a": "b"}, "env": {"a": "b", "c": "d"}},
    "restart: on-failure:3; stop_signal: SIGINT; stop_grace_period: 1m0.5s": {
        "restart_policy": "on-failure",
        "restart_retries": 3,
        "stop_signal": "SIGINT",
        "stop_timeout": 61,
        "may_exit": True,
    },
    "restart: unless-stopped; storage_opt: {size: 8m}; tmpfs: /a:size=1m": {
        "may_exit": None,
        "disk_limit": "8m",
        "tmpfs": ["/a:size=1m"],
    },
    "ulimits: {nproc: 5, nofile: {soft: 1, hard: 2}}": {"ulimits": ["nproc:5", "nofile:1:2"]},
    "healthcheck: {test: a, retries: 2, start_period: 5s}": {
        "healthcheck": {"test": "a", "retries": 2, "start_period": "5s"}
    },
    "healthcheck: {disable: true}; logging: {options: {max-size: 1m, max-file: 3}}": {
        "healthcheck": {"test": ["NONE"]},
        "log_options": {"max-size": "1m", "max-file": "3"},
    },
    "security_opt: [no-new-privileges:true, seccomp:s.json]": {
        "security_opts": ["no-new-privileges:true", f"seccomp={FILES['s.json']}"]
    },
    "ports: [80, '::2:1:2/udp', {target: 3, published: 4, host_ip: '::2', mode: host}, {target: 5}]": {
        "ports": ["80", "[::2]:1:2/udp", "[::2]:4:3/tcp", "::5/tcp"],
        "may_exit": None,
    },
    "network_mode: host; ports: [80:80]; pid: host; uts: host; cgroup: host; userns_mode: host": {
        "network": "host",
        "networks": None,
        "ports": [],
        "pid_mode": "host",
        "uts": "host",
        "cgroupns_mode": "host",
    },
    "network_mode: service:db; ipc: service:db": {
        "network": "container:site-db-1",
        "ipc_mode": "container:site-db-1",
        "depends_on": ["site-db-1"] * 2,
    },
    "links: [db, db:sql]; external_links: [a:b]; volumes_from: [db:ro, container:a]": {
        "links": ["site-db-1:sql", "a:b"],
        "volumes_from": ["site-db-1:ro", "a"],
    },
    "networks: {back: {ipv4_address: 10.5.0.5, aliases: [a]}, lan: {priority: 1}}": {
        "networks": [
            {"name": "lan", "aliases": ["web"]},
            {"name": "site_back", "aliases": ["web", "a"], "ipv4_address": "10.5.0.5"},
        ]
    },
    "volumes: [/anon, 'own:/a:ro,nocopy', named:/b, theirs:/c, /srv:/d:Z, $HOME/e:/e]": {
        "volumes": ["/anon", "site_own:/a:ro,nocopy", "chosen:/b", "theirs:/c", "/srv:/d:Z", "~/e:/e"]
    },
    "volumes: [disk:/a, {type: bind, source: /b, target: /b, read_only: true, bind: {propagation: rslave}}]": {
        "mounts": [
            {"type": "bind", "source": "/mnt/disk/", "target": "/a"},
            {"type": "bind", "source": "/b", "target": "/b", "read_only": True, "propagation": "rslave"},
        ]
    },
    "volumes: [{type: tmpfs, target: /a, tmpfs: {size: 4096, mode: 1777}}]": {
        "mounts": [{"type": "tmpfs", "target": "/a", "tmpfs_size": "4096", "tmpfs_mode": "1777"}]
    },
    "volumes: [{type: volume, source: own, target: /b, volume: {subpath: c}}]": {
        "mounts": [{"type": "volume", "source": "site_own", "target": "/b", "subpath": "c"}]
    },
    "volumes: [./a.conf:/a, '${PWD}/conf:/b:ro']": {
        "files": [{"dest": "/a", "src": "HERE/a.conf"}, {"dest": "/b", "src": "HERE/conf"}],
        "mounts": None,
    },
    "configs: [file, {source: text, target: /etc/t, uid: 5, mode: 0660}]": {
        "files": [
            {"dest": "/file", "src": "HERE/a.conf"},
            {"dest": "/etc/t", "content": "is a", "mode": "0440", "owner": "5"},
        ]
    },
    "secrets: [key, {source: token, target: t, gid: 5, mode: 288}]": {
        "secrets": {"key": "/w==", "token": "a"},
        "secret_options": [
            {"name": "key", "dest": "/run/secrets/key", "base64": True, "mode": "0444"},
            {"name": "token", "dest": "/run/secrets/t", "base64": False, "mode": "0440", "group": "5"},
        ],
    },
    "deploy: {resources: {limits: {cpus: '1', memory: 9M, pids: 5}, reservations: {cpus: '1', memory: 8M}}}": {
        "cpus": 1,
        "memory": "9M",
        "pids_limit": 5,
        "memory_reservation": "8M",
    },
    "deploy: {mode: global, update_config: {order: start-first, monitor: 5s}, restart_policy: {condition: any}}": {
        "update_order": "start-first",
        "min_uptime": 5,
        "restart_policy": "always",
    },
    "container_name: mine; pull_policy: daily; profiles: []; runtime: runc; volume_driver: local": {
        "name": "mine",
        "pull": "always",
    },
    "annotations: [a=b]; dns_search: ''; network_mode: none; networks: []": {"labels": {"a": "b"}, "networks": None},
    "networks: [device]": {"network": "host", "networks": None},
    "expose: [80]; attach: false; develop: {watch: []}; x-note: a": {"networks": DEFAULT_NETWORK, "ports": None},
    "x-tcr: {state: completed, security_profile: restricted, cap_add: [CHOWN]}": {
        "state": "completed",
        "security_profile": "restricted",
        "capabilities": ["CHOWN"],
        "may_exit": None,
    },
}


def with_web(folder, text):
    lines = "".join(f"    {line}\n" for line in text.split("; "))
    return folder.write(f"services:\n  web:\n    image: web\n{lines}{AROUND[1:]}", FILES)


@pytest.mark.parametrize("text", CASES)
def test_a_key_becomes_options_that_the_device_takes(folder, text):
    web = with_web(folder, text).stack({"A": "a"}).containers[0]
    expected = json.loads(json.dumps(CASES[text]).replace("HERE", str(folder.path)))
    assert {name: web.get(name) for name in expected} == expected
    checked = ArgumentSpecValidator(spec.argument_spec()).validate({**web, "files": None})
    assert checked.error_messages == [] and request.read(checked.validated_parameters).spec


def test_every_key_is_tried_and_in_the_docs():
    page = (CHECKOUT / "docs/compose.md").read_text()
    tried = {line.partition(":")[0] for text in CASES for line in text.split("; ")}
    assert {*keys.RENAMED, *keys.READERS, *keys.MOOT} <= tried <= {*re.findall("`([\\w-]+)`", page), "x-note"}


def test_the_module_s_docs_have_its_options():
    documented = yaml.safe_load(tcr_compose.DOCUMENTATION)["options"]
    keys = ("type", "default", "aliases", "elements")
    assert {name: [each.get(key) for key in keys] for name, each in documented.items()} == {
        name: [each.get(key) for key in keys] for name, each in ARGUMENTS.items()
    }


def test_networks_and_volumes_of_the_project(folder):
    stack = with_web(folder, "networks: [back, lan]; volumes: [theirs:/a]").stack()
    back, default = stack.networks
    assert re.fullmatch(r"fd..:....:....::/64", back.pop("subnet6")) and default == {"name": "site_default"}
    assert back == {"name": "site_back", "internal": True, "mtu": 1400, "subnet": "10.5.0.0/24", "gateway": "10.5.0.9"}
    assert stack.external_volumes == ["theirs"]


def test_a_writable_folder_is_one_volume_for_all_that_mount_it_or_a_part(folder):
    folder.write(
        """
        services:
          a: {image: a, volumes: [./data:/a, ./new/db:/b, ./new.db:/c, ./data/seed:/d]}
          b: {image: a, volumes: ["./data/:/a:ro", ./data/part:/b]}
        """,
        FILES,
    )
    found = folder.containers()
    mounted = [
        (each["source"], each.get("subpath"), each.get("read_only")) for name in "ab" for each in found[name]["mounts"]
    ]
    assert mounted[:2] + mounted[3:] == [
        ("site.data", None, None),
        ("site.new.db", None, None),
        ("site.data", None, True),
        ("site.data", "part", None),
    ]
    assert len(folder.stack().seeds) == 3 and found["a"]["files"] == [{"dest": "/d", "src": f"{folder.path}/data/seed"}]


def test_which_folders_are_data_and_which_files_get_a_warning(folder):
    folder.write(
        """
        services:
          db: {image: a, volumes: ["$DATA/db:/db", ./key:/a, ./a.conf:/b, ./conf/b:/c]}
          backup: {image: a, volumes: [./data:/backup:ro, ./conf:/conf:ro, $OWN:/own]}
          dev: {image: a, volumes: [.:/src], profiles: [dev], build: "https://example.org/a.git"}
        """,
        {**FILES, "key": b"SQLite\0", ".env": "DATA=${PWD}/data\nOWN=$HOME/own"},
    )
    backup = folder.containers()["backup"]
    assert [each["dest"] for each in backup["files"]] == ["/backup", "/conf"] and backup["volumes"] == ["~/own:/own"]
    assert [(each["source"], each["target"], each["read_only"]) for each in backup["mounts"]] == [
        ("site.data.db", "/backup/db", True)
    ]
    assert [each.partition(" is a file, and so is read-only")[0] for each in folder.warnings] == ["key", "conf/b"]


def test_jobs_replicas_and_the_task_s_state(folder):
    folder.write("""
        services:
          job: {image: a}
          web:
            image: a
            deploy: {replicas: 2}
            depends_on: {job: {condition: service_completed_successfully, restart: true}}
          off: {image: a, scale: 0}
    """)

    def each(key, **task):
        return [container.get(key) for container in folder.stack(**task).containers]

    assert each("name") == ["site-job-1", "site-web-1", "site-web-2"]
    assert each("state") == ["completed", "started", "started"] and each("state", state="stopped") == ["stopped"] * 3
    assert each("restart", state="restarted") == [None, True, True]
    assert each("restart", state="restarted", services=["job"]) == [True]
    assert each("recreate", recreate="always", services=["web"]) == [None, True, True]
    assert each("healthy_wait_timeout", wait_timeout=5) == [5] * 3
    assert folder.stack().restarts == dict.fromkeys(["site-web-1", "site-web-2"], ["site-job-1"])  # noqa: RUF024


def test_what_is_built_and_what_is_pulled(folder):
    folder.write(
        """
        services:
          own: {build: {args: [A, B=2, C], target: t, labels: [l], no_cache: true, cache_from: [x]}}
          named: {build: {context: conf, dockerfile_inline: FROM b}, image: "app:latest"}
          user: {image: app}
          pulled: {build: ., image: theirs, pull_policy: always}
        """,
        FILES,
    )

    def pulls(**task):
        return [(each["image"], each["pull"]) for each in folder.stack(**task).containers]

    builds = folder.stack({"A": "1"}).builds
    assert builds["site-own"] == {
        **{"src": f"{folder.path}/Dockerfile", "context": str(folder.path), "build_args": {"A": "1", "B": "2"}},
        **{"labels": {"l": ""}, "target": "t", "pull": False, "no_cache": True},
    }
    assert (folder.path / builds["app:latest"]["src"]).read_text() == "FROM b"
    assert pulls() == [("site-own", "missing"), *[("app:latest", "missing")] * 2, ("theirs", "always")]
    assert pulls(build="never", pull="missing")[:2] == [("site-own", "never"), ("app:latest", "missing")]
    assert pulls(pull="never")[3] == ("theirs", "never") and folder.stack(build="never").builds == {}
    assert [each["pull"] for each in folder.stack(build="always", pull="always").builds.values()] == [True] * 3


ODD = [None, "", "a", "-1", "9" * 5000, "²", "\0", "a:b:c:d", "service:", [], {}, [[]], [None], [{}], ["a"], [""]]
ODD += [{"a": each} for each in (None, "a", [], [[]], {}, {"a": []})]


def _spoilt(value):
    """Copies of it, each with one part replaced."""
    yield from ODD
    for key, each in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        for odd in _spoilt(each):
            yield {**value, key: odd} if isinstance(value, dict) else [*value[:key], odd, *value[key + 1 :]]


MORE = (
    "build: {context: ., dockerfile: a, args: [a], labels: [a], target: a}; extends: {service: db, file: a}; scale: 1"
)
MORE += "; depends_on: {db: {condition: a}}; env_file: [{path: a.conf, format: raw}]; deploy: {replicas: 1}; image: a"


def test_no_value_gives_a_python_error(folder):
    def load(text):
        return yaml.load(text, yaml.BaseLoader)

    around, user = load(f"services:{AROUND}"), {"networks": ["back", "lan"], "configs": ["file", "text"]}
    user |= {"volumes": ["own:/a", "disk:/b", "named:/c", "theirs:/d"], "secrets": ["key", "token"]}
    parts = [load(line) for text in (*CASES, MORE) for line in text.split("; ")]
    spoilt = [
        {**around, "services": {"db": {"image": "a"}, "web": {"image": "a", key: odd}}}
        for part in parts
        for key in part
        for odd in _spoilt(part[key])
    ]
    spoilt += _spoilt({**around, "include": [{"path": "a"}], "name": "a"})
    spoilt += [{**odd, "services": {"web": {"image": "a", **user}}} for odd in _spoilt(around) if isinstance(odd, dict)]
    folder.write(files=FILES)
    for definition in (each for each in spoilt if isinstance(each, dict)):
        with contextlib.suppress(TcrError):
            assert folder.stack({"A": "a"}, definition=definition, project_name="p").containers
