"""Reading a task: spellings that are equal, and mistakes that are named."""

import codecs

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options import request, spec
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.network import forwards
from hypothesis import given, settings
from hypothesis import strategies as st


def read(**params):
    return request.read({"name": "web", "image": "web", **params}).spec


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({}, {"env": {}, "ports": [], "network_mode": "bridge", "memory": "0", "pids_limit": -1, "shm_size": "64m"}),
        ({}, {"log_driver": "json-file", "log_options": {"max-size": "512k"}, "stop_timeout": 10, "user": ""}),
        ({"memory": "1g"}, {"memory": "1024 MiB"}),
        ({"ports": ["80-81:8080-8081", "53:53/both"]}, {"ports": ["53:53/udp", "81:8081", "53:53", ":80:8080/TCP"]}),
        ({"ports": ["80:80"]}, {"ports": ["0.0.0.0:80:80", "[::]:80:80"]}),
        ({"network": "a", "ip": "10.0.0.5"}, {"networks": [{"name": "a", "ipv4_address": "10.0.0.5"}]}),
        ({"volumes": ["/a:/b:ro"]}, {"mounts": [{"type": "bind", "source": "/a", "target": "/b", "read_only": True}]}),
        ({"tmpfs": "/a:size=1m,mode=700,/b"}, {"tmpfs": {"/b": None, "/a": "mode=0700,size=1024k"}}),
        ({"stop_signal": "SIGRTMIN+3"}, {"stop_signal": "37"}),
        ({"healthcheck": {"test": "x", "interval": "1m30s"}}, {"healthcheck": {"test": "x", "interval": "90"}}),
        ({"ports": [80, "0:81", "127.0.0.1::53/udp"]}, {"ports": ["0.0.0.0::80/tcp", "81", "127.0.0.1:0:53/udp"]}),
        ({"entrypoint": []}, {"entrypoint": ""}),
    ],
)
def test_two_spellings_are_one_spec(one, other):
    assert spec.differences(read(**one), read(**other)) == []


def test_empty_is_not_unset_and_lists_keep_their_boundaries():
    assert spec.differences(read(), read(entrypoint=[], command=[])) == ["command", "entrypoint"]
    assert read(command=["sh", "-c", "echo a b", "", 5]).command == ["sh", "-c", "echo a b", "", "5"]


def test_a_port_to_be_chosen_is_never_joined_to_a_range():
    assert read(ports=["80", "1:81"]).ports == ["0.0.0.0::80/tcp", "0.0.0.0:1:81/tcp"]


def test_a_device_name_may_hold_colons():
    name = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0"
    assert read(devices=[f"{name}:/dev/ttyUSB0:rw"]).devices == [
        {"source": name, "target": "/dev/ttyUSB0", "permissions": "rw"}
    ]


@pytest.mark.parametrize(
    ("params", "said"),
    [
        ({"env": {"A": True}}, "env: the value of A is a boolean.*quotes"),
        ({"env": {"B": 1.1}}, "value of B is a number with a fraction"),
        ({"ports": [3233]}, "3233 is a number.*quotes"),
        ({"ulimits": [f"fsize:{1 << 64}"]}, "ulimits: 'fsize:.*can express"),
        ({"ulimits": [f"fsize:{1 << 63}:-1"]}, "ulimits: 'fsize:.*can express"),
        ({"ports": ["80:"]}, "not a pair"),
        ({"ports": [1342]}, "1342 is a number"),
        ({"ports": ["all"]}, "all is not supported"),
        ({"ports": ["80-82:80-81"]}, "differ in length"),
        ({"ports": ["70000:80"]}, "not a port"),
        ({"ports": ["80:80"], "network": "host"}, "ports cannot be used with network: host"),
        ({"etc_hosts": {"a\n1.2.3.4 b": "1.1.1.1"}}, "not a host name"),
        ({"hostname": "a\n"}, "not a host name"),
        ({"volumes": ["./here:/a"]}, "not an absolute path"),
        ({"volumes": ["/a:/b:rshared"]}, "'rshared' is not an option"),
        ({"mounts": [{"source": "v", "target": "/a", "subpath": "a/../.."}]}, "leads out"),
        ({"secret_options": [{"name": "a"}]}, "not in `secrets`"),
        ({"secrets": {"a": "?"}, "secret_options": [{"name": "a", "base64": True}]}, "not in base64"),
        ({"cpus": 1, "cpu_quota": 1000}, "cpus is short for"),
        ({"memory": "8m", "memory_reservation": "9m"}, "more than memory"),
        ({"links": ["a:db", "b:db"]}, "two containers have the alias"),
        ({"uts": "host", "hostname": "a"}, "are the device's"),
        ({"ipc_mode": "host", "sysctls": {"kernel.msgmax": 1}}, "would change the device"),
        ({"pid_mode": "container:web"}, "the container itself"),
        ({"security_profile": "restricted", "pid_mode": "host", "uts": "host"}, "pid_mode: host, uts: host"),
        ({"security_profile": "restricted", "ipc_mode": "container:a", "oom_score_adj": -1}, "container:a, a negative"),
        ({"security_profile": "maximum", "network": "container:a", "volumes_from": ["a"]}, "container:a, volumes_from"),
        ({"security_profile": "maximum", "cpu_quota": -1}, "unlimited cpus"),
        ({"volumes": ["../x:/a"]}, "not an absolute path"),
        ({"tmpfs": ["/a:context=x"]}, "context"),
        ({"tmpfs": ["/a"], "volumes": ["v:/a/"]}, "two mounts"),
        ({"mounts": [{"type": "tmpfs", "target": "/a", "tmpfs_mode": 1023}]}, "octal"),
        ({"memory": "64"}, "too small.*unit"),
        ({"memory_swap": "1g"}, "Set `memory`"),
        ({"sysctls": {"vm.swappiness": 1}}, "not a container's own"),
        ({"sysctls": {"net./../x": 1}}, "not a container's own"),
        ({"capabilities": ["FLY"]}, "not a capability"),
        ({"security_opts": ["apparmor=mine"]}, "not supported"),
        ({"log_options": {"tag": "x"}}, "tag is not supported"),
        ({"networks": [{"name": "a"}, {"name": "a"}]}, "listed twice"),
        ({"network_mode": "container:db", "ports": ["80:80"]}, "ports cannot be used.*Give it to db"),
        ({"auto_remove": True, "restart_policy": "always"}, "contradict"),
        ({"restart_retries": 3}, "on-failure"),
        ({"pull": "sometimes"}, "missing, always or never"),
        (
            {"security_profile": "restricted", "privileged": True, "pids_limit": -1},
            "privileged, an unlimited pids_limit",
        ),
        ({"security_profile": "restricted", "tmpfs": ["/a:suid"]}, "suid"),
        ({"security_profile": "maximum", "read_only": False, "network": "host"}, "read_only: false, network: host"),
    ],
)
def test_a_mistake_is_named_with_its_container_and_a_remedy(params, said):
    with pytest.raises(TcrError, match=f"^Container web: .*{said}") as raised:
        read(**params)
    assert raised.value.remedy


@pytest.mark.parametrize("name", ["../etc", "a b", "", ".hidden", "x" * 129, "a\n"])
def test_a_name_cannot_be_a_path(name):
    with pytest.raises(TcrError, match="not a valid container name"):
        request.read({"name": name})


ENV_FILE = '# note\n\n  A=é b\nB="kept" # too\nC=\nD=x=y\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_an_env_file_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "env").write_bytes(ENV_FILE.replace("\n", ending).encode(encoding))
    assert read(env_file=str(tmp_path / "env"), env={"C": 1}).env == {
        "A": "é b",
        "B": '"kept" # too',
        "C": "1",
        "D": "x=y",
    }


@pytest.mark.parametrize(
    "line", [b"export A=hunter2", b"hunter2", b"A =hunter2", b"A=hunter2\xe9", codecs.BOM_UTF8 + b"=hunter2"]
)
def test_a_bad_line_of_an_env_file_is_named_and_not_shown(tmp_path, line):
    (tmp_path / "env").write_bytes(b"OK=1\n" + line)
    with pytest.raises(TcrError, match="line 2 of") as raised:
        read(env_file=str(tmp_path / "env"))
    assert "hunter2" not in str(raised.value)


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.builds(forwards.Forward, st.sampled_from(["tcp", "udp"]), st.just(forwards.ANY), *[st.integers(1, 9)] * 3)
    )
)
def test_merging_forwards_keeps_every_port_and_gives_one_spelling(listed):
    def singles(group):
        return {
            each._replace(host_port=each.host_port + n, container_port=each.container_port + n, width=1)
            for each in group
            for n in range(each.width)
        }

    merged = forwards.merged(listed)
    assert singles(merged) == singles(listed)
    assert merged == forwards.merged(singles(listed)) == [forwards.parse(str(each))[0] for each in merged]


def test_quotes_and_comments_in_an_env_file_are_kept_with_a_warning(tmp_path):
    (tmp_path / "env").write_text("A='hunter2'\nB=hunter2 # note\nC=a#b\nD=it's\n")
    warnings = request.read({"name": "web", "image": "web", "env_file": str(tmp_path / "env")}).warnings
    assert [warning.split()[-1] for warning in warnings] == ["A.", "B."]
    assert "hunter2" not in str(warnings)
