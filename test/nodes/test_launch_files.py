"""Holds the launch files, the parameter file and the docs against a colcon build and the running nodes."""

import os
import re
import signal
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest
import yaml
from manual import PAGES, examples
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from hybridloc_ros.messages import topics
from hybridloc_ros.nodes.bag_node import input_topics
from hybridloc_ros.site.reading import load_site

ROOT = Path(__file__).parents[2]
LAUNCH_FILES = {path.name: ET.parse(path).getroot() for path in sorted(ROOT.glob("launch/*.xml"))}
EXECUTABLES = sorted(
    path.stem for path in ROOT.glob("hybridloc_ros/nodes/*_node.py") if "def main" in path.read_text()
)

WITHOUT_TF = {
    "amcl_node",
    "aruco_node",
    "cricket_node",
    "drone_simulation_node",
    "lifecycle_manager",
    "monitor_node",
    "uwb_node",
}


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    pytest.importorskip("colcon_ros")
    workspace = tmp_path_factory.mktemp("workspace")
    command = [sys.executable, "-m", "colcon", "build", "--base-paths", ROOT]
    subprocess.run(command, cwd=workspace, check=True, capture_output=True)
    return workspace / "install/hybridloc_ros"


def arguments(root):
    """Return the arguments that a file declares, with those of the files that it includes."""
    own = {tag.get("name") for tag in root.findall("arg") + root.findall("let")}
    return own.union(*(arguments(included) for _, included in includes(root)))


def includes(root):
    """List the tags that include an XML file, each with that file."""
    tags = (tag for tag in root.iter("include") if tag.get("file").endswith(".xml"))
    return [(tag, LAUNCH_FILES[Path(tag.get("file")).name]) for tag in tags]


def test_the_manual_launches_only_with_declared_arguments():
    commands = [words for page in PAGES for block, _ in examples(page) for words in block]
    launches = [words[3:] for words in commands if words[:3] == ["ros2", "launch", "hybridloc_ros"]]
    assert len(launches) > 10
    for name, *given in launches:
        assert {word.split(":=")[0] for word in given} <= arguments(LAUNCH_FILES[name]), name


@pytest.mark.parametrize("name", LAUNCH_FILES)
def test_everything_that_a_launch_file_names_is_installed(prefix, name):
    root, text = LAUNCH_FILES[name], (prefix / "share/hybridloc_ros/launch" / name).read_text()
    assert {"rviz", "namespace"} <= {tag.get("name") for tag in root.findall("arg")}
    assert set(re.findall(r"\$\(var (\w+)\)", text)) <= arguments(root)
    for file in re.findall(r"\$\(find-pkg-share hybridloc_ros\)/([\w./]+)", text):
        assert (prefix / "share/hybridloc_ros" / file).is_file()
    for include, included in includes(root):
        assert {tag.get("name") for tag in include} <= arguments(included)
    for node in root.findall(".//node[@pkg='hybridloc_ros']"):
        assert os.access(prefix / "lib/hybridloc_ros" / node.get("exec"), os.X_OK)


@pytest.mark.parametrize("name", LAUNCH_FILES)
def test_a_launchs_values_arrive_as_text_and_beat_the_parameter_file(name):
    for node in LAUNCH_FILES[name].findall(".//node[@pkg='hybridloc_ros']"):
        assert node.get("name")  # or launch writes them under /**, where the file's more specific keys win
        for tag in node.findall("param[@name]"):
            assert tag.get("type") == "str" or tag.get("name") not in (
                "site",
                "robot",
                "port",
                "device",
                "bag",
            )


@pytest.mark.parametrize("name", LAUNCH_FILES)
def test_each_user_of_tf_follows_tf_topic_and_no_launch_outlives_its_localizer(name):
    root = LAUNCH_FILES[name]
    for node in root.iter("node"):
        if node.get("exec") not in WITHOUT_TF:
            assert node.find("remap[@from='/tf']").get("to") == "$(var tf_topic)"
        if node.get("exec") in ("floris_node", "cloris_node", "bag_node"):
            assert any("end_with_localizer" in tag.get("file") for tag in root.findall("include"))


@pytest.mark.parametrize("name", sorted(LAUNCH_FILES.keys() - {"record.launch.xml"}))
def test_each_launch_can_serve_the_page_and_keeps_it_on_loopback(name):
    def reached(root):
        return [root, *(each for _, included in includes(root) for each in reached(included))]

    assert LAUNCH_FILES[name].find("arg[@name='monitor']").get("default") == "false"
    serving = [
        root for root in reached(LAUNCH_FILES[name]) if root.find("node[@exec='monitor_node']") is not None
    ]
    assert {root.find("arg[@name='http_address']").get("default") for root in serving} == {"127.0.0.1"}


def values_of(name, executable):
    node = LAUNCH_FILES[f"{name}.launch.xml"].find(f".//node[@exec='{executable}']")
    return node.get("name"), {tag.get("name"): tag.get("value") for tag in node.findall("param[@name]")}


def test_the_ekf_gets_its_parameters_and_trusted_odometry_and_is_alone_on_tf():
    parameters = yaml.safe_load((ROOT / "config/robot_localization.yaml").read_text())
    ekf = parameters[f"/**/{values_of('robot_localization', 'ekf_node')[0]}"]["ros__parameters"]
    assert (ekf["odom0"], ekf["world_frame"], ekf["two_d_mode"]) == ("odometry", "map", False)
    assert ekf["transform_time_offset"] > 1 / ekf["frequency"]
    _, ours = values_of("robot_localization", "floris_node")
    assert (ours["publish_tf"], ours["strict_odometry"]) == ("false", "true")


def test_nav2s_manager_activates_the_map_server_and_a_node_named_amcl():
    managed = yaml.safe_load(values_of("nav2", "lifecycle_manager")[1]["node_names"])
    assert managed == [values_of("nav2", executable)[0] for executable in ("map_server", "amcl_node")]
    assert managed[1] == "amcl"


def test_a_teams_rviz_follows_one_robot():
    rviz = LAUNCH_FILES["team.launch.xml"].find(".//node[@exec='rviz2']")
    for topic in ("pose", "path", "initialpose"):
        assert f"Value: {topic}" in (ROOT / "config/hybridloc.rviz").read_text()
        assert rviz.find(f"remap[@from='{topic}']").get("to") == f"$(var followed){topic}"


def test_only_inputs_are_recorded_and_played_and_a_replay_saves_nothing():
    room, team = (load_site(ROOT / f"config/{name}.yaml") for name in ("site", "team"))
    always = {"/tf", "/tf_static", "ranges", "bearings", "odom", "calibration", "initialpose", "truth"}
    assert set(input_topics(room, images=False)) == always | {"markers"}
    assert set(input_topics(room, images=True)) == always | {"image", "camera_info"}
    assert {"third/ranges", "second/markers", "leader/odom"} <= set(input_topics(team, images=False))
    assert values_of("replay", "calibration_node")[1]["save"] == "false"


@pytest.mark.parametrize("executable", EXECUTABLES)
def test_parameters_and_topics_are_the_nodes_own(ros, prefix, tmp_path, executable):
    assert (prefix / "lib/hybridloc_ros" / executable).exists()
    given = {
        "site": ROOT / "config/site.yaml",
        "port": tmp_path / "port",
        "file": tmp_path / "calibration.yaml",
        "http_port": 0,
    }
    if executable == "bag_node":
        pytest.importorskip("ros2bag", reason="rosbag2 is not among the ROS wheels")
        given |= {"bag": tmp_path / "bag", "record": True}
    ros.start(executable, **given)

    def call(kind, service, **request):
        return ros.call(f"/{executable}/{service}", kind, **request)

    ros.wait(lambda: ros.status(executable))
    names = [
        n
        for n in call(ListParameters, "list_parameters").result.names
        if n not in ("use_sim_time", "start_type_description_service")
    ]
    values = dict(
        zip(
            names,
            map(parameter_value_to_python, call(GetParameters, "get_parameters", names=names).values),
            strict=True,
        )
    )
    assert all(
        descriptor.description
        for descriptor in call(DescribeParameters, "describe_parameters", names=names).descriptors
    )

    used = dict(ros.node.get_subscriber_names_and_types_by_node(executable, "/"))
    used |= dict(ros.node.get_publisher_names_and_types_by_node(executable, "/"))
    for node in (
        node for root in LAUNCH_FILES.values() for node in root.findall(f".//node[@exec='{executable}']")
    ):
        assert {tag.get("name") for tag in node.findall("param[@name]")} <= {*names, "use_sim_time"}
        remapped = {"/" + tag.get("from").lstrip("/") for tag in node.findall("remap")}
        assert remapped <= {*used, "/tf", "/tf_static", "/imu"} or executable == "bag_node"
    listed = yaml.safe_load((ROOT / "config/parameters.yaml").read_text()).get(f"/**/{executable}", {})
    assert listed.get("ros__parameters", {}).items() <= values.items()

    sections = re.split(r"^## ", (ROOT / "docs/nodes.md").read_text(), flags=re.MULTILINE)
    text = "".join(section for section in sections if f"`{executable}`" in section.split("\n")[0])
    tables = "".join(re.findall(r"^\| parameter \|.*?(?:\n\n|\Z)", text, flags=re.MULTILINE | re.DOTALL))
    documented = dict(re.findall(r"^\| `(\w+)` \| `?([^|`]*)`? ?\|", tables, flags=re.MULTILINE))
    assert documented.keys() == set(names)
    for name in documented.keys() - given.keys():
        assert yaml.safe_load(documented[name]) == (values[name] if values[name] != "" else None), name


@pytest.mark.parametrize(
    ("name", "topic", "more"),
    [
        ("simulation", "/lab/pose", ["port:={}/port", "calibration:={}/calibration.yaml"]),
        ("team_simulation", "/lab/third/pose", []),
        ("drone_simulation", "/lab/pose", []),
        ("robot", "/lab/visualization", [f"site:={ROOT}/config/site.yaml", "port:={}/port"]),
        ("calibration", "/lab/visualization", [f"site:={ROOT}/config/site.yaml", "port:={}/port"]),
        ("peer", "/lab/visualization", [f"site:={ROOT}/config/team.yaml", "port:={}/port", "robot:=second"]),
    ],
)
def test_under_launch(ros, prefix, tmp_path, name, topic, more):
    pytest.importorskip("ros2launch", reason="launch is not among the ROS wheels; a sourced ROS 2 has it")
    heard = ros.record(topics.POSE if topic.endswith("pose") else "visualization_msgs/msg/MarkerArray", topic)
    environment = os.environ | {
        "AMENT_PREFIX_PATH": f"{prefix}:{os.environ.get('AMENT_PREFIX_PATH', sys.prefix)}"
    }
    command = [
        "ros2",
        "launch",
        "hybridloc_ros",
        f"{name}.launch.xml",
        "namespace:=lab",
        *(m.format(tmp_path) for m in more),
    ]
    with ros.log.open("a") as log:
        ros.processes.append(
            launch := subprocess.Popen(
                [*command, "--noninteractive"], env=environment, stdout=log, stderr=log
            )
        )
    ros.wait(lambda: len(heard) > 10)
    launch.send_signal(signal.SIGINT)
    assert launch.wait() == 0
    assert "process has died" not in ros.log.read_text()


@pytest.mark.parametrize("name", LAUNCH_FILES)
def test_launch_can_parse_each_file(name):
    frontend = pytest.importorskip("launch.frontend", reason="launch is not among the ROS wheels")
    root, parser = frontend.Parser.load(str(ROOT / "launch" / name))
    assert parser.parse_description(root).entities
