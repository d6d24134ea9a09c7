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
    {"recordings", "simulation", "api"},
    {"nodes", "reproduction", "checking", "drafting"},
    {"cli"},
]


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
