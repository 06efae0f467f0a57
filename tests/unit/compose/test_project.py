"""Several files as one project, and which of its services run. tests/integration/test_compose_oracle.py has more."""

import pytest
import yaml
from ansible_collections.tcr.fleet.plugins.plugin_utils._compose.arguments import ARGUMENTS

from tests.compose_kit import Folder
from tests.lab.commands import CHECKOUT

WEB = "services: {web: {image: web}}\n"


def test_files_are_found_in_compose_s_order(folder):
    assert "has no compose.yaml" in folder.refusal()
    names = ["docker-compose.yaml", "docker-compose.yml", "compose.yml", "compose.yaml", "compose.override.yaml"]
    for name in names:
        assert folder.write(files={name: f"services: {{web: {{image: {name}}}}}"}).containers()["web"]["image"] == name
    assert "compose.yaml is read, and compose.yml is not." in folder.warnings
    assert folder.containers(files=names[:2])["web"]["image"] == names[1]
    assert folder.containers({"COMPOSE_FILE": f"{names[1]}:{names[0]}"})["web"]["image"] == names[0]


def test_the_project_s_name(tmp_path):
    def first(variables=None, **task):
        return folder.stack(variables, **task).containers[0]["name"]

    folder = Folder(tmp_path / "_My Site.2").write(WEB)
    assert first() == "mysite2-web-1"
    folder.write("name: ${N:-named}\nservices: {web: {image: web, container_name: $COMPOSE_PROJECT_NAME}}")
    assert [
        first(),
        first({"COMPOSE_PROJECT_NAME": "env"}),
        first({"COMPOSE_PROJECT_NAME": "env"}, project_name="task"),
    ] == ["named", "env", "task"]
    assert "not a project's name" in folder.refusal(project_name="A b")


def test_an_override_merges_replaces_and_resets(folder):
    base = """
        services:
          gone: {image: a}
          web:
            image: a
            command: [a, b]
            environment: [A=1, B=1, C=1]
            ports: ["80:80"]
            dns: 192.0.2.1
            cap_add: [NET_ADMIN]
            volumes: [/a:/one, /a:/two]
            devices: [/dev/a:/dev/x]
            healthcheck: {test: [CMD, a], retries: 2}
            logging: {driver: syslog, options: {tag: x}}
            labels: {a: b}
    """
    override = """
        services:
          gone: !reset
          web:
            command: [c]
            environment: {B: 2, C: !reset null}
            ports: !override ["81:80"]
            dns: [192.0.2.2]
            cap_add: !reset []
            volumes: [{type: bind, source: /b, target: /two/, bind: {create_host_path: true}}]
            devices: [/dev/b:/dev/x:r]
            healthcheck: {test: [CMD, b]}
            logging: {driver: local}
            labels:
    """
    ((name, web),) = folder.write(base, {"compose.override.yml": override}).containers().items()
    expected = {"command": ["c"], "env": {"A": "1", "B": "2"}, "ports": ["81:80"], "capabilities": None}
    expected |= {"dns_servers": ["192.0.2.1", "192.0.2.2"], "volumes": ["/a:/one", "/b:/two"], "labels": {"a": "b"}}
    expected |= {
        "devices": ["/dev/b:/dev/x:r"],
        "healthcheck": {"test": ["CMD", "b"], "retries": 2},
        "log_options": None,
    }
    assert (name, {key: web.get(key) for key in expected}) == ("web", expected)


def test_a_tag_goes_with_an_alias_and_not_with_extends(folder):
    override = """
        x-ports: &ports !override ["2:2"]
        services:
          a: {ports: *ports}
          b: {extends: a}
    """
    main = "services: {a: {image: a, ports: ['1:1']}, b: {image: a, ports: ['3:3']}}"
    found = folder.write(main, {"compose.override.yml": override}).containers()
    assert [found[name]["ports"] for name in "ab"] == [["2:2"], ["3:3", "2:2"]]


def test_an_included_build_keeps_its_folder_under_an_override(folder):
    files = {"s/c.yml": "services: {a: {build: {args: []}, volumes: ['$PWD/d:/d']}}", "s/Dockerfile": "FROM a"}
    stack = folder.write(
        "include: [s/c.yml]", {**files, "compose.override.yml": "services: {a: {build: {target: t}}}"}
    ).stack()
    assert (stack.builds["site-a"]["context"], stack.seeds) == (f"{folder.path}/s", {"site.d": f"{folder.path}/d"})


def test_paths_and_variables_of_other_files_are_their_own(folder):
    files = {
        "base/common.yml": "services: {r: {volumes: ['./a:/a']}, base: {extends: r, image: $TAG}, bad: {gpus: all}}",
        "base/a": "",
        "db/compose.yml": "services: {db: {image: '$TAG$OWN', volumes: ['./a:/a', 'v:/v']}}\nvolumes: {v: }",
        "db/.env": "TAG=db\nOWN=-own",
        "db/a": "",
        "also.yml": "include: [db/compose.yml]",
        ".env": "TAG=main",
    }
    main = """
        include: [db/compose.yml, {path: [also.yml]}]
        services:
          web: {extends: {file: base/common.yml, service: base}, depends_on: [db]}
    """
    found = folder.write(main, files).containers()
    assert [found[name]["image"] for name in ("web", "db")] == ["main", "main-own"]
    assert [found[name]["files"][0]["src"] for name in ("web", "db")] == [
        f"{folder.path}/{each}/a" for each in ("base", "db")
    ]
    assert found["db"]["volumes"] == ["site_v:/v"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("services: {a: {extends: b}, b: {extends: a}}", "extends itself"),
        ("services: {a: {extends: {file: compose.yaml, service: a}}}", "extends itself"),
        ("services: {a: {extends: nobody}}", "no service nobody to extend"),
        ("include: [compose.yaml]", "includes itself"),
        ("include: [other.yml]\nservices: {web: {image: mine}}", "web is in an included file too"),
        ("include: [oci://registry/project]", "the controller has no file"),
    ],
)
def test_files_that_do_not_fit_together(folder, text, said):
    assert said in folder.write(text, {"other.yml": WEB}).refusal()


def test_profiles_and_services(folder):
    folder.write("""
        services:
          db: {image: a}
          web: {image: a, links: [db], depends_on: {tool: {required: false}}}
          tool: {image: a, profiles: [debug]}
          probe: {image: a, profiles: [test], depends_on: [tool]}
          cuda: {image: a, profiles: [gpu], gpus: all}
    """)
    assert list(folder.containers()) == ["db", "web"]
    assert folder.containers({"COMPOSE_PROFILES": "debug"})["web"]["depends_on"] == ["site-db-1", "site-tool-1"]
    assert list(folder.containers(services=["tool"])) == ["tool"]
    assert list(folder.containers(services=["web"])) == ["db", "web"]
    assert list(folder.containers(services=["web"], state="stopped")) == ["web"]
    assert "tool is in no active profile" in folder.refusal(services=["probe"])
    assert "gpus" in folder.refusal(profiles=["*"])
    assert "no service wbe" in folder.refusal(services=["wbe"])
    assert folder.containers(profiles=["debgu"]) and folder.warnings == ["No service has the profile debgu."]


@pytest.mark.parametrize(
    "service",
    [
        "volumes: [{type: npipe, target: /first}, {type: cluster, target: /second}]",
        "ports: [{target: 1, first: 1}, {target: 2, second: 2}]",
        "networks: {first: {}, second: {}}",
        "secrets: [first, second]",
        "configs: [{source: a, first: 1}, {source: b, second: 2}]",
        "env_file: [first, second]",
    ],
)
def test_each_wrong_item_of_a_key_is_named(folder, service):
    said = folder.write(f"services: {{web: {{image: a, {service}}}}}").refusal()
    assert "first" in said and "second" in said


def test_a_file_that_x_tcr_names_on_the_device_is_not_looked_for_here(folder):
    folder.write("services: {web: {image: a, x-tcr: {ca_certificates: [/etc/site/ca.pem]}}}")
    assert folder.containers()["web"]["ca_certificates"] == ["/etc/site/ca.pem"]


def test_the_role_deploy_takes_every_option_of_a_project():
    role = yaml.safe_load((CHECKOUT / "roles/deploy/meta/argument_specs.yml").read_text())
    taken = role["argument_specs"]["main"]["options"]["deploy_stacks"]["options"]
    assert set(ARGUMENTS) <= set(taken)
    assert set(ARGUMENTS["state"]["choices"]) == set(taken["state"]["choices"])


def test_all_that_is_wrong_is_named_at_once_with_its_file_and_service(folder):
    main = """\
        services:
          web:
            image: web
            gpus: all
            enviroment: []
            mem_limit: lots
            volumes: [./missing.conf:/a:ro, undeclared:/b]
            networks: [lan]
            deploy:
              placement: {constraints: [a]}
          db: {depends_on: [nobody], memswap_limit: 1g, extra_hosts: [a:192.0.2.1, 'a:::1']}
        networks:
          lan: {driver: macvlan}
    """
    said = folder.write(main, {"compose.override.yaml": "services: {db: {logging: {driver: syslog}}}"}).refusal()
    for part in (
        "compose.yaml:4: service web: gpus: it cannot be honoured. Name the GPU's",
        "compose.yaml:5: service web: enviroment: it cannot be honoured. Did you mean environment?",
        "compose.yaml:6: service web: mem_limit: 'lots' is not a size",
        "service web: volumes: the controller has no missing.conf",
        "service web: volumes: undeclared is not among",
        "compose.yaml:10: service web: deploy: placement",
        "service db: depends_on: there is no service nobody",
        "service db: memory_swap is memory and swap together",
        "service db: extra_hosts: a can have only one address",
        "service db: image: it has neither image nor build",
        "compose.yaml:13: network lan: driver: macvlan cannot",
        "compose.override.yaml:1: service db: logging",
    ):
        assert part in said
