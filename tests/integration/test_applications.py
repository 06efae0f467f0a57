"""Debian's PostgreSQL and nginx as one application, from a playbook, as its owner would run it."""

import json

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._build import api

from tests.integration.gateway import IMAGE, serving_after
from tests.integration.traffic import Traffic
from tests.lab.images import debian_rootfs, write_oci_layout

pytestmark = pytest.mark.long

POSTGRES = """
    PATH=$(echo /usr/lib/postgresql/*/bin):$PATH; export PGDATA=/var/lib/postgresql/data
    if [ ! -d $PGDATA ]; then
        initdb -A scram-sha-256 --pwfile /run/secrets/password
        echo 'host all all all scram-sha-256' >> $PGDATA/pg_hba.conf
    fi
    exec postgres -h '*' -k /tmp
"""
PSQL = 'PGPASSWORD=$(cat /run/secrets/password) psql -h db -U postgres -v ON_ERROR_STOP=1 -At "$@"'
ROWS = "select count(*), md5(string_agg(readings::text, '' order by id)) from readings"
NGINX = "daemon off; events {} http { server { listen 80; location / { proxy_pass http://app; } } }"


@pytest.fixture
def gateway(gateway, tmp_path):
    root = debian_rootfs("application", ["nginx-light", "postgresql"])
    layout = write_oci_layout(tmp_path / "layout", [root.read_bytes()])
    api.build(api.BuildRequest(str(layout), "debian:12", compression_level=1), tmp_path / "debian.sqfs")
    assert gateway.task("tcr_image", {"src": tmp_path / "debian.sqfs"})["changed"]
    return gateway


def stack(page, migration):
    debian = {"image": "debian:12", "secrets": {"password": "hunter2"}, "network": "back"}
    db = {"name": "db", "command": ["sh", "-c", POSTGRES], "user": "postgres", "volumes": ["db:/var/lib/postgresql"]}
    db |= {"healthcheck": {"test": "pg_isready -h db"}, "stop_signal": "INT", "restart_policy": "always"}
    job = {"name": "migrate", "command": ["sh", "-c", PSQL, "psql", "-1f", "/migration.sql"], "state": "completed"}
    job |= {"files": [{"dest": "/migration.sql", "content": migration}], "depends_on": ["db"]}
    app = {"name": "app", "image": IMAGE, "command": serving_after("sleep 3"), "network": ["back", "front"]}
    app |= {"files": [{"dest": "/www/index.html", "content": page}], "depends_on": ["migrate"]}
    app |= {"update_order": "start-first"}
    proxy = {"name": "proxy", "image": "debian:12", "command": "nginx", "network": "front", "ports": ["8080:80"]}
    proxy |= {"files": [{"dest": "/etc/nginx/nginx.conf", "content": NGINX}], "depends_on": ["app"]}
    networks = [{"name": "back", "internal": True}, {"name": "front"}]
    return {
        "name": "site",
        "version": page,
        "networks": networks,
        "containers": [debian | db, debian | job, app, proxy],
    }


def test_it_is_migrated_updated_under_load_exported_wiped_and_imported(lab, gateway, tmp_path):
    def run(module, **args):
        plays = [
            {
                "hosts": gateway.name,
                "gather_facts": False,
                "tasks": [{f"tcr.fleet.{module}": args, "ignore_errors": True}],
            }
        ]
        (tmp_path / "site.yml").write_text(json.dumps(plays))
        return lab.playbook(tmp_path / "site.yml").tasks[-1]["result"]

    def sql(query):
        return gateway.tcr("exec", "db", "sh", "-c", PSQL, "psql", "-c", query).stdout.strip()

    create = "create table readings as select id, md5(id::text) as value from generate_series(1, 100000) id;"
    first = run("tcr_stack", **stack("one", create))
    assert first.get("version") == "one", first["msg"]
    gateway.wait(lambda: gateway.page() == "one")
    with Traffic(lab, gateway.address) as traffic:
        failed = run("tcr_stack", **stack("typo", "alter table raedings add unit text;"))
        assert failed["rolled_back"] and '"raedings" does not exist' in failed["msg"]
        assert run("tcr_stack", **stack("two", "alter table readings add unit text default 'V';"))["changed"]
        assert run("tcr_stack", name="site", state="restored")["version"] == "one"
    assert traffic.seen() == ["one", "two", "one"]

    rows = sql(ROWS)
    assert rows.startswith("100000|") and sql("select distinct unit from readings") == "V"
    assert run("tcr_volume", name="db", state="exported", dest="db.tar.gz")["changed"]
    assert run("tcr_stack", name="site", state="absent")["changed"]
    assert run("tcr_volume", name="db", state="absent")["changed"]
    assert run("tcr_volume", name="db", state="imported", src="db.tar.gz")["changed"]
    assert run("tcr_stack", **stack("three", "select 1;"))["version"] == "three"
    assert sql(ROWS) == rows

    sql("delete from readings")
    assert run("tcr_volume", name="db", state="imported", src="db.tar.gz", force=True)["changed"]
    assert sql(ROWS) == rows
