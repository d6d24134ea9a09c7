"""`floris_node`: one robot's ranges, markers and odometry in, its pose out."""

from dataclasses import replace

from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.nodes.base import run
from hybridloc_ros.nodes.localizer_node import LocalizerNode


class FlorisNode(LocalizerNode):
    """Localizes one robot."""

    def __init__(self) -> None:
        super().__init__("floris_node")
        name = self.robot_parameter(self.site)
        base = self.parameter(
            "base_link_frame", "", "The robot's base. By default, `base_frame` in the site file."
        )
        robot = self.site.robots[name]
        site = replace(self.site, robots={name: replace(robot, base_frame=base or robot.base_frame)})
        self.start(self.localizer_by_mode(Scene(site, problems=self.problems)), {name: ""})


def main() -> None:
    """Run the node."""
    run(FlorisNode)


if __name__ == "__main__":
    main()
