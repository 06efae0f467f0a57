"""`files` and `secrets`, from the controller to the container."""

import base64
import hashlib
import json
import os
import random

import pytest

from tests.integration.fetching import contents
from tests.integration.gateway import IMAGE, SERVER, script, serving_after
from tests.lab.commands import CHECKOUT, VENV

SECRET = "correct-horse-battery"
WEB = {"name": "web", "image": IMAGE, "ports": ["8080:80"], "min_uptime": 0}


def page(text):
    return [{"dest": "/www/index.html", "content": text}]


@pytest.fixture
def play(lab, gateway, tmp_path):
    """Runs one task from a playbook in tmp_path. Gives its result, its count of calls, and Ansible's output."""

    def run(*flags, variables=None, cache="cache", **args):
        task = {"tcr.fleet.tcr_container": {**WEB, **args}, "ignore_errors": True}
        plays = [{"hosts": gateway.name, "gather_facts": False, "vars": variables or {}, "tasks": [task]}]
        (tmp_path / "site.yml").write_text(json.dumps(plays))
        done = lab.playbook(tmp_path / "site.yml", "-vvv", *flags, env={"TCR_CACHE": tmp_path / cache})
        return done.tasks[-1]["result"], done.stdout.count("tcr-has-begun"), done.stdout + done.stderr

    return run


def test_sources_are_found_rendered_and_decrypted_as_ansible_s_own_modules_do(lab, gateway, play, tmp_path):
    for name, text in {
        "files/conf/plain": "{{ kept }}\n",
        "files/conf/deep/.hidden": "",
        "files/conf/run.sh": "#!/bin/sh\necho ran\n",
        "files/vaulted": "opened",
        "templates/site.j2": "{% if true %}\n{{ site }} {% include 'part.j2' %}\n{% endif %}\n",
        "templates/part.j2": "{{ inventory_hostname }}\n",
        "templates/many/a.json.j2": '{"site": "{{ site }}"}',
        "password": "p",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "files/conf/run.sh").chmod(0o700)
    (tmp_path / "files/conf/empty").mkdir()
    (tmp_path / "files/conf/link").symlink_to("plain")
    password = f"--vault-password-file={tmp_path}/password"
    lab.run([VENV / "bin/ansible-vault", "encrypt", password, tmp_path / "files/vaulted"])
    files = [
        {"dest": "/conf", "src": "conf"},
        {"dest": "/conf/deep/", "src": "vaulted"},
        {"dest": "/etc/site", "src": "site.j2", "template": True},
        {"dest": "/many", "src": "many", "template": True, "mode": "0600"},
        {"dest": "/data.json", "content": {"a": [1]}},
    ]
    result, _calls, _said = play(password, variables={"site": "north"}, files=files, user="app", tmpfs=["/conf/tmp"])
    assert not result.get("failed"), result["msg"]
    elsewhere = gateway.task(
        "tcr_container",
        {**WEB, "files": [{"dest": "/a", "src": "conf"}]},
        check=True,
        cwd=tmp_path,
        env={"ANSIBLE_PLAYBOOK_DIR": "/", "ANSIBLE_CONFIG": CHECKOUT / "ansible.cfg"},
    )
    assert elsewhere["changed"]
    shown = gateway.out("cd /conf; ./run.sh; cat link /etc/site deep/vaulted /many/a.json /data.json; touch tmp/x")
    assert shown == f'ran\n{{{{ kept }}}}\nnorth {gateway.name}\nopened{{"site": "north"}}{{"a": [1]}}'
    assert gateway.out("stat -c %a /conf/empty /conf/deep/.hidden /many /many/a.json").split() == [
        "755",
        "644",
        "700",
        "600",
    ]


def test_only_what_changed_crosses_the_link_and_the_diff_shows_it(gateway, play, tmp_path):
    (tmp_path / "conf").mkdir()
    big = random.Random(1).randbytes(5 << 20)
    (tmp_path / "conf/big").write_bytes(big)
    (tmp_path / "conf/middling").write_bytes(big[:30_000])
    (tmp_path / "conf/app.ini").write_text("a=1\nb=2\n")

    def run(*flags, **options):
        before = gateway.link_bytes()
        result, calls, said = play(*flags, files=[{"dest": "/conf", "src": "conf"}], **options)
        assert not result.get("failed"), result["msg"]
        return result["changed"], calls, gateway.link_bytes() - before, said

    stored = gateway.stored()
    assert run("--check", "--diff")[0]
    assert gateway.stored() == stored
    assert run()[0]
    assert gateway.out("sha256sum < /conf/big").split()[0] == hashlib.sha256(big).hexdigest()
    changed, calls, unchanged_bytes, _said = run()
    assert (changed, calls) == (False, 1)

    (tmp_path / "conf/app.ini").write_text("a=1\nb=3\n")
    for flags in (["--check"], []):
        changed, calls, sent, said = run("--diff", *flags)
        assert (changed, calls) == (True, 1)
        assert sent < unchanged_bytes + 15_000
        assert " a=1\n-b=2\n+b=3\n" in said
    assert gateway.out("cat /conf/app.ini") == "a=1\nb=3"

    (tmp_path / "conf/app.ini").write_text("from another controller")
    changed, calls, sent, _said = run(cache="other")
    assert (changed, calls) == (True, 1)
    assert sent < unchanged_bytes + 70_000

    gateway.ok("tcr_container", name="web", state="absent")
    assert not [path for path in gateway.stored() if path.startswith("files/")]
    assert run(cache="other")[0]  # which believes that the device has it all


def test_a_rollback_and_a_reboot_bring_the_right_content_back(make_gateway):
    gateway = make_gateway(disk_mb=16)
    checking = serving_after("grep -q good /www/index.html /run/secrets/key || exit 1")
    gateway.container(**WEB, command=checking, files=page("good"), secrets={"key": "good one"})
    stored = gateway.stored()
    bad = gateway.module(
        "tcr_container", **{**WEB, "min_uptime": 30}, command=checking, files=page("bad"), secrets={"key": "bad one"}
    )
    assert bad["rolled_back"]
    assert gateway.stored() == stored
    gateway.fill("blocks")
    gateway.reboot()
    gateway.tcr("boot", check=False)
    assert (gateway.page(), gateway.out("cat /run/secrets/key")) == ("good", "good one")


def test_lost_content_comes_from_the_store_and_then_from_the_controller(gateway, play):
    play(files=page("kept"))
    for lost, boots in (("containers/*/files", True), ("containers/*/files files/*", False)):
        gateway.run(["sh", "-c", f"cd /var/lib/tcr; rm -r {lost}"])
        gateway.reboot()
        booted = gateway.tcr("boot", check=False)
        assert ("damaged or gone" not in booted.stderr) == boots
        assert not play(files=page("kept"))[0].get("failed")
        assert gateway.page() == "kept"


@pytest.mark.parametrize("profile", ["default", "restricted", "maximum"])
def test_they_work_with_a_read_only_root_and_each_profile(gateway, profile):
    files = [*page("given"), {"dest": "/new/root's", "content": "x", "mode": "0600", "owner": "0"}]
    options = {"read_only": True, "security_profile": profile, "user": "app", "tmpfs": ["/run"]}
    gateway.container(**WEB, files=files, secrets={"key": SECRET}, **options)
    for _boot in range(2):
        assert gateway.page() == "given"
        assert gateway.out("cat /run/secrets/key; stat -c ' %a %U' /run/secrets/key") == f"{SECRET} 400 app"
        for user, denied in (
            ("app", "cat /new/*"),
            ("1234", "cat /run/secrets/key"),
            ("app", "chmod 0 /www/index.html"),
        ):
            assert gateway.tcr("exec", "-u", user, "web", "sh", "-c", denied, check=False).returncode == 1
        gateway.reboot()
        gateway.tcr("boot")


def test_a_secret_shows_nowhere(lab, gateway, play):
    telling = {"command": script(f"cat /run/secrets/key; {SERVER[2]}"), "secrets": {"key": "{{ secret }}"}}
    failing = {**telling, "command": script("cat /run/secrets/key; exit 1"), "min_uptime": 30}
    seen = [
        play("--diff", variables={"secret": secret}, files=page("password={{ secret }}"), **options)[2]
        for secret, options in ((f"{SECRET}-1", telling), (f"{SECRET}-2", telling), (f"{SECRET}-3", failing))
    ]
    assert "(hidden, changed)" in seen[1] and "exited with code 1" in seen[2]
    stack = gateway.stack(
        {"name": "member", "secrets": {"key": SECRET}, "min_uptime": 0},
        {"name": "other", "files": page(SECRET), "min_uptime": 0},
    )
    seen += [
        json.dumps(stack),
        json.dumps(gateway.ok("tcr_info", log_lines=5)),
        gateway.tcr("inspect", "web", "member").stdout,
    ]
    seen += [gateway.run(["ps", "axeww"]).stdout, gateway.tcr("stack", "history", "app", "--json").stdout]
    forms = [SECRET, base64.b64encode(SECRET.encode()).decode()[:20]]
    forms += [hashlib.new(kind, SECRET.encode()).hexdigest()[:12] for kind in ("md5", "sha1", "sha256")]
    assert [form for form in forms if form in "".join(seen)] == []

    def holders(user):
        argv = ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups", "cat"]
        found = gateway.run(["grep", "-rlsD", "skip", SECRET, "/var/lib/tcr", "/run/tcr", "/tmp", "/root"], check=False)
        return [path for path in found.stdout.splitlines() if not gateway.run([*argv, path], check=False).returncode]

    assert holders(0) and not holders(1000)


def test_a_password_in_env_is_hidden_in_the_diff_of_a_file(gateway):
    def diff(note):
        files = page(f"password={SECRET} {note}")
        return json.dumps(gateway.container(files=files, env={"DB_PASSWORD": SECRET}, min_uptime=0)["diff"])

    diff("one")
    assert "password=(hidden) one" in (shown := diff("two")) and SECRET not in shown


def test_a_secret_is_hidden_in_a_diff_as_json_spells_it(gateway):
    secret = 'p\u00e4ss"word'
    diff = gateway.container(files=page({"key": secret}), secrets={"key": secret}, min_uptime=0)["diff"]
    assert '+{"key": "(hidden)"}' in diff["prepared"]


def test_half_a_secret_does_not_show_where_a_check_s_output_is_cut(gateway):
    check = {"test": "cat /run/secrets/key; printf ' %0499d' 0; exit 1", "interval": "100ms", "retries": 1}
    said = gateway.container_refused(secrets={"key": SECRET}, healthcheck=check, min_uptime=5)
    assert "0" * 499 in said and SECRET[-8:] not in said


@pytest.mark.parametrize("volume", ["data:/data", "data:/data:ro", "/srv/data:/data"])
def test_in_a_volume_they_leave_nothing_that_another_release_would_find(gateway, volume):
    def task(*dests, **options):
        picky = serving_after("for f in /data/*.conf; do [ -s $f -o ! -e $f ] && ! grep -s typo $f || exit 1; done")
        files = [{"dest": dest, "content": dest} for dest in dests]
        return {**WEB, "command": picky, "volumes": [volume], "files": files, "min_uptime": 0.3, **options}

    held = gateway.path("/srv/data" if volume.startswith("/") else "/var/lib/tcr/volumes/data")
    gateway.container(**task())
    (held / "own").touch()
    assert gateway.module("tcr_container", **task("/data/typo.conf"))["rolled_back"]
    gateway.container(**task("/data/a.conf", "/data/own"))
    gateway.container(**task("/data/a.conf", update_order="start-first"))
    assert gateway.out("cat /data/a.conf") == "/data/a.conf"
    gateway.container(**task())
    assert os.listdir(held) == ["own"]


def test_a_folder_in_a_volume_leaves_only_the_folders_above_it(gateway, play, tmp_path):
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf/a").write_text("given")
    play(volumes=["data:/data"], files=[{"src": "conf", "dest": "/data/above/conf"}])
    assert gateway.out("cat /data/above/conf/a") == "given"
    gateway.container(**WEB, volumes=["data:/data"])
    assert gateway.out("find /data").split() == ["/data", "/data/above"]


def test_a_mount_point_is_not_exported_and_stays_while_another_bind_leads_to_it(gateway, tmp_path):
    def given(dest):
        return {"files": [{"dest": dest, "content": "given"}], "min_uptime": 0}

    gateway.container("a", volumes=["data:/app"], **given("/app/conf/a"))
    gateway.container("b", volumes=["/var/lib/tcr/volumes/data/conf:/conf"], **given("/conf/a"))
    gateway.container("a", volumes=["data:/app"], min_uptime=0)
    assert gateway.out("cat /conf/a", "b") == "given"
    gateway.task("tcr_volume", {"name": "data", "state": "exported", "dest": tmp_path / "data.tgz"})
    assert contents((tmp_path / "data.tgz").read_bytes()) == {}


def test_a_read_only_bind_is_not_written_to(gateway):
    gateway.put("/srv/www/other", "")
    pid = gateway.container(min_uptime=0)["container"]["pid"]
    assert "Make an empty /srv/www/index.html" in gateway.container_refused(
        volumes=["/srv/www:/www:ro"], files=page("")
    )
    assert gateway.inspect()["pid"] == pid


def test_the_label_of_a_release_does_not_follow_its_secrets(make_gateway):
    def version(gateway, secret):
        return gateway.stack({"name": "web", "secrets": {"key": secret}, "min_uptime": 0})["version"]

    one, other = make_gateway(), make_gateway()
    first = version(one, "a")
    assert version(other, "b") == first != version(one, "b")
    assert version(one, "a") == first


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"files": [{"dest": "/www", "content": "x"}]}, "/www is a folder in the image"),
        ({"files": [{"dest": "/a", "content": "x", "owner": "nobody-here"}]}, "has no user 'nobody-here'"),
        ({"files": [{"dest": "/a", "content": "x", "mode": 644}]}, "Write it in quotes"),
        ({"files": [{"dest": "/a", "content": "x"}, {"dest": "/a/b", "content": "x"}]}, "/a is a file"),
        ({"files": [{"dest": "/run/secrets/a", "content": "x"}], "secrets": {"a": "b"}}, "have the target"),
        ({"secrets": {"a": 5349}}, "value 1 is a number"),
        ({"secrets": dict.fromkeys("ab", "x" * (257 << 10))}, "over 512 KiB"),
        ({"secrets": {"../a": "b"}}, "not that of a file"),
        ({"secrets": {SECRET: None}}, "value 1 is empty"),
    ],
)
def test_a_mistake_is_refused_before_the_old_container_stops(shared_gateway, options, said):
    pid = shared_gateway.container()["container"]["pid"]
    message = shared_gateway.container_refused(**options)
    assert said in message and SECRET not in message
    assert shared_gateway.inspect()["pid"] == pid


def test_what_the_controller_cannot_read_is_refused_by_name(lab, shared_gateway, tmp_path):
    for name in ("fifo", "circle", "dangling", "huge", "many", "broken"):
        (tmp_path / name).mkdir()
    for number in range(10_001):
        (tmp_path / f"many/{number}").touch()
    os.mkfifo(tmp_path / "fifo/a")
    (tmp_path / "circle/a").symlink_to(".")
    (tmp_path / "dangling/a").symlink_to("nothing")
    (tmp_path / "broken/a").write_text("{{ unknown }}")
    with (tmp_path / "huge/a").open("w") as huge:
        huge.truncate((64 << 20) + 1)
    mistakes = {
        "the controller has no absent": {"src": "absent"},
        "neither a file nor a folder": {"src": "fifo"},
        "in a circle": {"src": "circle"},
        "dangling/a (No such file": {"src": "dangling"},
        "limited to 64 MiB": {"src": "huge"},
        "limited to 10,000": {"src": "many"},
        "'unknown' is undefined": {"src": "broken", "template": True},
        "either `content` or `src`": {"src": "fifo", "content": "x"},
        "`template` is for `src`": {"content": "x", "template": True},
        "Did you mean files.content": {"contents": SECRET},
    }
    tasks = [
        {"tcr.fleet.tcr_container": {**WEB, "files": [{"dest": "/a", **entry}]}, "ignore_errors": True}
        for entry in mistakes.values()
    ]
    (tmp_path / "site.yml").write_text(
        json.dumps([{"hosts": shared_gateway.name, "gather_facts": False, "tasks": tasks}])
    )
    results = [each["result"] for each in lab.playbook(tmp_path / "site.yml").tasks]
    assert [(said, result) for said, result in zip(mistakes, results) if said not in result["msg"]] == []
    assert SECRET not in json.dumps(results)


def test_a_secret_in_base64_is_hidden_as_the_container_reads_it(gateway):
    secret = {
        "secrets": {"k": base64.b64encode(SECRET.encode()).decode()},
        "secret_options": [{"name": "k", "base64": True}],
    }
    assert gateway.container(state="completed", command="cat /run/secrets/k", **secret)["stdout"] == "(hidden)"
