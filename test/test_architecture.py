import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "hybridloc_ros"
# A layer may import those on earlier lines. The modules beside __init__.py are the shared types.
LAYERS = [
    {"shared", "geometry"},
    {"site", "core"},
    {"solvers", "sensors", "messages", "models"},
    {"kinds"},
    {"localization"},
    {"calibration", "page"},
    {"recordings", "api"},
    {"simulation"},
    {"nodes", "reproduction", "checking", "drafting"},
    {"cli"},
]
# The same within a package that holds others. Its modules that are not named here are its shared ones.
INNER_LAYERS = {
    "solvers": [{"shared"}, {"network"}, {"cloris"}, {"cloris_peer", "baselines"}],
    "calibration": [{"shared"}, {"survey"}],
    "localization": [
        {"shared"},
        {"snapshot"},
        {"screens"},
        {"filter"},
        {"smoother", "team"},
        {"replay", "reloading", "memory"},
    ],
}


def layer(parts):
    name = parts[0] if parts and (PACKAGE / parts[0]).is_dir() else "shared"
    return name, next(rank for rank, names in enumerate(LAYERS) if name in names)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield from (
                [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            )


def test_imports_point_inward_and_only_nodes_import_ros():
    files = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]
    assert len(files) > 50
    for path in files:
        own, rank = layer(path.relative_to(PACKAGE).parts)
        for top, *rest in (module.split(".") for module in imports(path)):
            assert own == "nodes" or not (top == "rclpy" or top.endswith(("_msgs", "_srvs"))), path
            if top == "hybridloc_ros" and rest:
                assert layer(rest)[0] == own or layer(rest)[1] < max(rank, 1), f"{path} imports {rest}"


def dotted(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


@pytest.mark.parametrize("package", sorted({path.parts[-3] for path in PACKAGE.glob("*/*/__init__.py")}))
def test_imports_point_inward_within_a_package(package):
    ranks = {name: rank for rank, names in enumerate(INNER_LAYERS[package]) for name in names}
    assert {path.parent.name for path in (PACKAGE / package).glob("*/__init__.py")} <= ranks.keys()

    def part(module):
        return next((name for name in module.split(".")[2:3] if name in ranks), "shared")

    for path in (PACKAGE / package).rglob("*.py"):
        own = part(dotted(path))
        for other in (part(m) for m in imports(path) if m.startswith(f"hybridloc_ros.{package}.")):
            assert other == own or ranks[other] < ranks[own], f"{path} imports {other}"


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        (["hybridloc_ros"], {"rclpy", "cvxpy", "cv2", "matplotlib", "rosbags"}),
        (["hybridloc_ros.cli.replay", "hybridloc_ros.cli.convert"], {"rclpy", "cvxpy", "cv2"}),
        (
            [f"hybridloc_ros.nodes.{path.stem}" for path in PACKAGE.glob("nodes/*_node.py")],
            {"cvxpy", "rosbags", "matplotlib", "tqdm"},
        ),
    ],
    ids=["library", "replay", "nodes"],
)
def test_what_is_not_needed_is_not_imported(modules, unwanted):
    if "rclpy" not in unwanted:
        pytest.importorskip("rclpy")
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not unwanted & set(loaded)
