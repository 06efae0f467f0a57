"""The two ways to the runtime, directly and through the module, on the connections that users have."""

import json
import re
import subprocess
from pathlib import Path

import ansible_mitogen
import pytest

from tests.integration.gateway import IMAGE, SLEEPER

WEB = {"name": "web", "image": IMAGE, "command": SLEEPER, "env": {"TOKEN": "hunter2", "N": 1}, "ports": [80]}
IDLE = {"name": "idle", "image": IMAGE, "command": SLEEPER, "min_uptime": 0, "networks": [{"name": "app"}]}
# It leaves the device as it was.
TABLE = [
    {"tcr_container": WEB, "check_mode": True},
    {"tcr_container": {**WEB, "secrets": {"pin": "hunter2"}, "files": [{"dest": "/a", "content": "é\n"}]}},
    {"tcr_container": {**WEB, "published_ports": [81]}, "check_mode": True, "diff": False},
    {"tcr_container": {**WEB, "memroy": "1g"}},
    {"tcr_container": {**WEB, "memory": "lots"}, "diff": False},
    {
        "tcr_exec": {
            "container": "web",
            "command": "sh -c 'cat /a -; echo {{ \"{{ 6*7 }}\" }} >&2; exit 3'",
            "stdin": "in",
        }
    },
    {"tcr_exec": {"container": "web", "argv": ["echo", 1], "stdout_file": "$OUT/said"}, "environment": {"OUT": "/srv"}},
    {"tcr_exec": {"container": "web", "argv": ["echo", "hunter2"]}, "no_log": True},
    {"tcr_port": {"container": "web", "host_port": 8080}},
    {"tcr_stack": {"name": "app", "networks": [{"name": "app"}], "containers": [IDLE]}},
    {"tcr_stack": {"name": "app", "containers": [{**IDLE, "mounts": [{}]}]}},
    {"tcr_info": {"name": "nobody"}},
    {"tcr_stack": {"name": "app", "state": "absent"}},
    {"tcr_container": {"name": "web", "state": "absent"}},
    {"tcr_prune": {}},
]
_VARYING = r'\b[0-9a-f]{12}\b|\d{4}-[\d-]+T[\d:]+Z|"(pid|\w+_bytes)": \d+'


def run(lab, device, tasks, *flags, env=None, **play):
    def named(task):
        return {f"tcr.fleet.{key}" if key.startswith("tcr_") else key: value for key, value in task.items()}

    tasks = [{**named(task), "ignore_errors": True} for task in tasks]
    return lab.playbook([{"hosts": device.name, "gather_facts": False, "tasks": tasks, **play}], *flags, env=env)


def modules_in(done):
    return done.stdout.count("Using module file")


def test_both_ways_give_the_same_results(lab, gateway):
    def results(**env):
        done = run(lab, gateway, TABLE, "--diff", "-vvv", env=env)
        assert "hunter2" not in done.stdout + done.stderr
        assert gateway.path("/srv/said").read_text() == "1\n"
        gateway.path("/srv/said").unlink()
        kept = ({key: value for key, value in each["result"].items() if key != "exception"} for each in done.tasks)
        return modules_in(done), [json.loads(re.sub(_VARYING, _blank, json.dumps(each))) for each in kept]

    def _blank(found):
        return f'"{found[1]}": 0' if found[1] else "-"

    gateway.container("steady", command=SLEEPER)
    direct = results()
    by_module = results(ANSIBLE_KEEP_REMOTE_FILES="1")
    assert direct[0] == 0 < by_module[0]
    for task, one, other in zip(TABLE, direct[1], by_module[1]):
        shown = [result.pop("invocation", {}).get("module_args", {}).keys() for result in (one, other)]
        assert shown[0] == shown[1], task
        assert one == other, task
    assert (direct[1][5]["stdout_lines"], direct[1][5]["stderr"]) == (["é", "in"], "{{ 6*7 }}\n")


def test_an_unchanged_task_costs_under_5_kb_and_a_prepared_device_gets_no_module(lab, gateway, image_one):
    stack = {"name": "app", "networks": [{"name": "app"}], "containers": [IDLE]}
    gateway.container(**WEB)
    gateway.ok("tcr_stack", **stack)
    variables = {"deploy_hosts": gateway.name, "deploy_images": [{"src": image_one}], "deploy_stacks": [stack]}
    assert modules_in(lab.playbook("tcr.fleet.deploy", "-vvv", extra_vars={**variables, "deploy_prune": True})) == 0
    before = gateway.link_bytes()
    assert gateway.task("tcr_container", WEB)["changed"] is False
    assert gateway.link_bytes() - before < 5000


def _with_a_password(gateway):
    sealed = subprocess.run(["openssl", "passwd", "-6", "opensesame"], capture_output=True, text=True, check=True)
    shadow = gateway.path("/etc/shadow").read_text()
    gateway.put("/etc/shadow", re.sub(r"^admin:[^:]*", f"admin:{sealed.stdout.strip()}", shadow, flags=re.M))
    gateway.put("/etc/sudoers.d/admin", "admin ALL=(ALL:ALL) ALL\n")
    return {"ansible_user": "admin", "ansible_become": True, "ansible_become_password": "opensesame"}


def _wanting_a_terminal(gateway):
    gateway.put("/etc/sudoers.d/tty", "Defaults requiretty\n")
    return {**_with_a_password(gateway), "ansible_pipelining": False}


def _with_dropbear(gateway):
    gateway.put("/root/.ssh/authorized_keys", gateway.path("/etc/ssh/authorized_keys").read_text())
    gateway.run(["dropbearconvert", "openssh", "dropbear", "/etc/ssh/ssh_host_ed25519_key", "/run/host_key"])
    gateway.run(["sh", "-c", "dropbear -r /run/host_key -p 2222 -P /run/dropbear.pid </dev/null >/dev/null 2>&1"])
    return {"ansible_port": 2222}


def _with_a_talkative_login(gateway):
    gateway.put("/etc/ssh/sshrc", "printf 'Welcome'\n")
    return {}


SET_UPS = {
    "sudo with a password": (_with_a_password, 0),
    "pipelining off": (lambda gateway: {**_with_a_password(gateway), "ansible_pipelining": False}, 0),
    "a sudo that wants a terminal": (_wanting_a_terminal, 1),
    "ssh with a terminal": (
        lambda _gateway: {"ansible_ssh_extra_args": "-o RequestTTY=force", "ansible_pipelining": False},
        1,
    ),
    "a talkative login": (_with_a_talkative_login, 0),
    "dropbear": (_with_dropbear, 0),
}


@pytest.mark.parametrize("name", SET_UPS)
def test_a_task_runs_once_on(lab, gateway, name):
    set_up, modules = SET_UPS[name]
    gateway.container(**WEB)
    count = {
        "container": "web",
        "command": "sh -c 'wc -c >> /count'",
        "stdin": "{{ range(40000) | shuffle | join(',') }}",
    }
    done = run(lab, gateway, [{"tcr_exec": count}], "-vvv", "-e", json.dumps(set_up(gateway)))
    assert (done.tasks[0]["result"].get("rc"), modules_in(done)) == (0, modules), done.stdout[-3000:]
    assert gateway.out("cat /count") == "228889"


def test_delegation_and_mitogen(lab, gateway, bare):
    info = {"tcr_info": {}, "delegate_to": gateway.name}
    gateway.container(**WEB)
    done = run(lab, bare, [info], "-vvv")
    assert (done.tasks[0]["result"]["containers"][0]["name"], modules_in(done)) == ("web", 0)
    env = {"ANSIBLE_STRATEGY_PLUGINS": Path(ansible_mitogen.__file__).with_name("plugins") / "strategy"}
    done = run(lab, gateway, [{"tcr_container": {**WEB, "labels": {"a": "b"}}}] * 2, env=env, strategy="mitogen_linear")
    assert [each["result"]["changed"] for each in done.tasks] == [True, False]


def test_a_runtime_that_dies_is_not_asked_again(lab, gateway):
    gateway.container(**WEB, pid_mode="host")
    kill = "echo >> /count; kill -KILL $(cut -d' ' -f4 /proc/$PPID/stat)"  # crun's parent
    (task,) = run(lab, gateway, [{"tcr_exec": {"container": "web", "argv": ["sh", "-c", kill]}}]).tasks
    assert "ended on the device without an answer" in task["result"]["msg"]
    assert gateway.out("wc -l < /count") == "1"


def test_the_device_moves_to_the_python_that_is_named(lab, gateway):
    gateway.container(**WEB)
    gateway.put("/opt/python3", gateway.path("/usr/bin/python3.11").read_bytes())
    gateway.path("/opt/python3").chmod(0o755)
    for python in ("/opt/python3", "/usr/bin/python3"):
        named = {"ansible_python_interpreter": "{{ chosen }}", "chosen": python}
        done = run(lab, gateway, [{"tcr_container": WEB}] * 2, "-vvv", "-e", json.dumps(named))
        assert ([each["result"]["changed"] for each in done.tasks], modules_in(done)) == ([True, False], 1)
        assert gateway.run(["sh", "-c", "cat $(command -v tcr)"]).stdout.startswith(f"#!{python} ")
