"""Rules about the code itself."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

from ansible.module_utils.basic import AnsibleModule
from ansible.plugins.action import ActionBase

UTILS = Path(__file__).parents[2] / "plugins/module_utils"
RUNTIME = UTILS / "_tcr"
# Imports point down this list.
LAYERS = [
    "cli",
    "operations",
    "engine",
    "setup",
    "container/running",
    "container/vm",
    "container/oci",
    "container/storage",
    "container",
    "container/options",
    "image",
    "network",
    "daemon",
    "host",
]


def nodes(root, kind):
    for path in [root] if root.is_file() else sorted(root.rglob("*.py")):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, kind))


def absolute_imports(root):
    for path, node in nodes(root, (ast.Import, ast.ImportFrom)):
        names = (
            [each.name for each in node.names] if isinstance(node, ast.Import) else [] if node.level else [node.module]
        )
        yield from ((path, name.partition(".")[0]) for name in names)


def layer_of(path):
    inside = path.relative_to(RUNTIME).parts
    return LAYERS.index("/".join(inside[:2]) if "/".join(inside[:2]) in LAYERS else inside[0])


def relative_imports():
    for path, node in nodes(RUNTIME, ast.ImportFrom):
        source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
        yield from ((path, source / each.name) for each in node.names if node.level)


def test_imports_point_down():
    folders = {*RUNTIME.glob("*/__init__.py"), *RUNTIME.glob("container/*/__init__.py")}
    assert {str(path.parent.relative_to(RUNTIME)) for path in folders} == set(LAYERS)
    assert [
        f"{path} imports {target}" for path, target in relative_imports() if layer_of(path) > layer_of(target)
    ] == []


def test_edits_and_plans_do_not_know_of_each_other():
    pairs = {
        (path.parent.name, part) for path, target in relative_imports() for part in target.relative_to(RUNTIME).parts
    }
    assert not pairs & {("edits", "plans"), ("plans", "edits")}


def test_each_device_module_has_its_operation_and_unit_tests_mirror_the_runtime():
    modules = {path.name for path in (UTILS.parent / "modules").glob("tcr_*.py")} - {
        "tcr_image_build.py",
        "tcr_compose.py",
    }
    assert {path.name for path in (RUNTIME / "operations").glob("tcr_*.py")} == modules
    folders = {path.parent.relative_to(Path(__file__).parent) for path in Path(__file__).parent.rglob("test_*.py")}
    assert {folder for folder in folders if not (RUNTIME / folder).is_dir()} == {Path("build"), Path("compose")}


def test_ansible_s_underscore_names_are_used_in_one_file_on_each_side_and_none_is_overridden():
    def private(*classes):
        names = {
            name for each in classes for name in re.findall(r"(?:self\.|def )(_[a-z]\w+)", inspect.getsource(each))
        }
        assert len(names) > 20
        return names

    theirs = private(ActionBase, AnsibleModule)
    outside = [UTILS.parent / folder for folder in ("action", "modules", "plugin_utils")] + list(UTILS.glob("*.py"))
    found = [(path, node) for root in outside for path, node in nodes(root, (ast.Attribute, ast.FunctionDef))]
    assert {path.name for path, node in found if getattr(node, "attr", None) in theirs} == {"_ansible.py", "_module.py"}
    assert {node.name for _path, node in found if isinstance(node, ast.FunctionDef)} & theirs == set()


def test_one_file_imports_ansible_and_the_runtime_needs_only_pyroute2():
    assert {path.name for path, name in absolute_imports(UTILS) if name.startswith("ansible")} == {"_module.py"}
    assert {name for _path, name in absolute_imports(RUNTIME)} - sys.stdlib_module_names == {"pyroute2"}


def test_tcrd_imports_nothing_heavy():
    code = "import sys; sys.path.insert(0, sys.argv[1]); import _tcr.daemon.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-ISBc", code, UTILS], capture_output=True, text=True, check=True).stdout
    heavy = {
        "asyncio",
        "ctypes",
        "dataclasses",
        "hashlib",
        "logging",
        "pathlib",
        "re",
        "socket",
        "subprocess",
        "typing",
    }
    assert "_tcr.daemon.main" in loaded
    assert not heavy & set(loaded.split())


def test_each_guarantee_names_a_test_that_exists():
    checkout = UTILS.parents[1]
    tests = {node.name for _path, node in nodes(checkout / "tests", ast.FunctionDef)}
    for page in ("fleet", "security"):
        text = (checkout / f"docs/{page}.md").read_text()
        assert set(re.findall(r"\btest_\w+\b(?!\.py)", text)) - tests == set()
        rows = re.findall(r"^\| .*", text.partition("## Guarantees")[2].partition("\n## ")[0], re.M)[1:]
        assert len(rows) > 10
        assert [row for row in rows if "test_" not in row] == []


def test_only_the_dates_in_logs_come_from_the_wall_clock():
    readers = {
        path.name
        for path, node in nodes(RUNTIME, ast.Attribute)
        if node.attr in ("time", "time_ns") and getattr(node.value, "id", None) == "time"
    }
    assert readers == {"logs.py"}
    assert "datetime" not in {name for _path, name in absolute_imports(RUNTIME)}
