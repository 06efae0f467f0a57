"""Running the collection's playbooks on lab devices."""

from tests.integration.gateway import IMAGE, serving_after


def site(page, command=None, **options):
    web = {"name": "web", "image": IMAGE, "ports": ["8080:80"], "restart_policy": "always", "min_uptime": 0.2}
    web |= {"command": command or serving_after("true"), "files": [{"dest": "/www/index.html", "content": page}]}
    return {"name": "site", "version": page, "containers": [{**web, **options}]}


def put_on(fleet, stack):
    for device in fleet:
        device.ok("tcr_stack", **stack)


def play(lab, playbook, fleet, *flags, env=None, **variables):
    """The run, and the table's rows by device."""
    variables = {"deploy_hosts": ",".join(each.name for each in fleet), "rollout_soak": 0, **variables}
    variables = {name: value for name, value in variables.items() if value is not None}
    run = lab.playbook(f"tcr.fleet.{playbook}", *flags, extra_vars=variables, check=False, env=env, timeout=900)
    tables = [task["result"]["msg"] for task in run.tasks if task["name"].startswith("Show")]
    rows = [[cell.strip() for cell in row.split("  ") if cell] for row in tables[-1][1:]] if tables else []
    return run, {row[0]: row[1:] for row in rows}


def results(rows):
    return [row[0] for row in rows.values()]
