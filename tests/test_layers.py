"""The rules of the architecture: who may import whom, and what `import pystmomo` loads."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Each may import only from those before it.
LAYERS = [
    "version", "errors", "checks", "results", "pool", "parallel", "plots", "bridge", "data",
    "projection", "gapc", "multi", "disparity", "graduation", "actuarial", "validation", "exchange",
    "cli",
]  # fmt: skip
ENTRY_POINTS = {"__init__", "__main__"}
SOURCES = sorted(path.relative_to(ROOT) for path in (ROOT / "pystmomo").rglob("*.py"))


def layer_of(path):
    return path.parts[1].removesuffix(".py")


def imports(source, path):
    """Yield (line, dotted name) for each import, even in a function or by `import_module`."""
    package = ".".join(path.parts[:-1])
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)
        elif (
            isinstance(node, ast.Call)
            and ast.unparse(node.func).endswith(("import_module", "__import__"))
            and node.args
            and isinstance(node.args[0], ast.Constant)
        ):
            yield node.lineno, importlib.util.resolve_name(node.args[0].value, package)


def violations(source, path):
    """The imports of one file that break a rule."""
    layer = layer_of(path)
    allowed = LAYERS if layer in ENTRY_POINTS else LAYERS[: LAYERS.index(layer) + 1]
    found = []
    for line, name in imports(source, path):
        top, _, rest = name.partition(".")
        if top == "rpy2" and layer != "bridge":
            found.append(f"{path}:{line} imports rpy2, which only the bridge may")
        # The top-level package offers every layer's names, so only the last layer may use it.
        elif top == "pystmomo" and allowed != LAYERS and rest.partition(".")[0] not in allowed:
            found.append(f"{path}:{line} imports {name}, which is not before {layer}")
    return found


def test_every_module_is_in_a_layer():
    assert {layer_of(path) for path in SOURCES} - ENTRY_POINTS == set(LAYERS)


def test_imports_follow_the_layers():
    found = [
        violation
        for path in SOURCES
        for violation in violations((ROOT / path).read_text(encoding="utf-8"), path)
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("source", "is_allowed"),
    [
        ("from pystmomo.errors import DataError", True),
        ("from pystmomo import bridge", True),
        ("from . import rates", True),
        ("import pystmomo.gapc", False),
        ("from pystmomo import gapc", False),
        ("from pystmomo import LeeCarter", False),
        ("import pystmomo as ps", False),
        ("from ..gapc.models import APC", False),
        ("def f():\n    from pystmomo.cli import main", False),
        ("importlib.import_module('pystmomo.multi')", False),
        ("from rpy2 import robjects", False),
    ],
)
def test_the_rule_sees_each_way_to_import(source, is_allowed):
    assert (not violations(source, Path("pystmomo/data/example.py"))) == is_allowed


def test_importing_pystmomo_loads_nothing_slow():
    # Every public name is touched, so that a lazy import cannot put the cost off and pass.
    code = (
        "import sys, pystmomo\n"
        "for name in [*getattr(pystmomo, '__all__', ()), 'LeeCarter']: getattr(pystmomo, name)\n"
        "print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=False)
    assert run.returncode == 0, run.stderr.decode()
    slow = {"rpy2", "matplotlib", "statsmodels", "scipy.stats", "arch"}
    assert not slow & set(run.stdout.decode().split())
