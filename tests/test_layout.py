"""No package reaches into the private names of another."""

import ast
from collections import defaultdict
from pathlib import Path

import rereserve

ROOT = Path(rereserve.__file__).parent
#: Public methods of named tuples, and the names of other libraries.
NOT_OURS = {"_fields", "_replace", "_asdict", "_exit", "_engine_map"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NOT_OURS


def reaches(sources):
    """Return each use of a private name that the package of the file does not define."""
    defined, used = defaultdict(set), []
    for file, text in sources.items():
        package = file.split("/")[0]
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("rereserve"):
                foreign = node.module.split(".")[1:2] != [package]
                used += [(None, file, alias.name) for alias in node.names if foreign]
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("self", "cls"):
                if isinstance(node.ctx, ast.Store):
                    defined[node.attr].add(package)
            elif isinstance(node, ast.Attribute):
                used.append((package, file, node.attr))
            elif isinstance(node, ast.FunctionDef):
                defined[node.name].add(package)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[node.id].add(package)
    return [f"{file}: {name}" for own, file, name in used if is_private(name) and own not in defined[name]]


def test_no_package_uses_the_private_names_of_another():
    sources = {p.relative_to(ROOT).as_posix(): p.read_text(encoding="utf-8") for p in ROOT.rglob("*.py")}
    assert reaches(sources) == []


def test_a_reach_is_found():
    owner = (
        "class Model:\n    def __init__(self):\n        self._inputs = 1\ndef own(m):\n    return m._inputs"
    )
    other = "from rereserve.a.x import _seed\ndef use(model):\n    return model._inputs"
    assert reaches({"a/x.py": owner, "b/y.py": other}) == ["b/y.py: _seed", "b/y.py: _inputs"]
