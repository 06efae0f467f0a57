"""Rules about the code itself."""

import ast
import re
import subprocess
import sys
from pathlib import Path

UTILS = Path(__file__).parents[2] / "plugins/module_utils"
RUNTIME = UTILS / "_tcr"
LAYERS = ["cli", "engine", "container", "image", "network", "daemon", "host"]


def nodes(root, kind):
    for path in sorted(root.rglob("*.py")):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, kind))


def absolute_imports(root):
    for path, node in nodes(root, (ast.Import, ast.ImportFrom)):
        names = (
            [each.name for each in node.names] if isinstance(node, ast.Import) else [] if node.level else [node.module]
        )
        yield from ((path, name.partition(".")[0]) for name in names)


def test_imports_point_down():
    assert {path.name for path in RUNTIME.iterdir() if path.is_dir()} - {"__pycache__"} == set(LAYERS)
    for path, node in nodes(RUNTIME, ast.ImportFrom):
        if node.level:
            target = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            own, other = (each.relative_to(RUNTIME).parts[0] for each in (path, target))
            assert LAYERS.index(own) <= LAYERS.index(other), f"{path} imports {other}"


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
