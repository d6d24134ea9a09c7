"""Ends a launch when its localizer or its bag does. The XML files include this, as Humble's have no `on_exit`."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import RegisterEventHandler, Shutdown
from launch.event_handlers import OnProcessExit
from launch.events.process import ProcessExited

REQUIRED = {"floris_node", "cloris_node", "bag_node"}


def generate_launch_description() -> LaunchDescription:
    """Watch every process that exits."""

    def on_exit(event: ProcessExited, context: LaunchContext) -> list[Shutdown]:
        program = Path(event.cmd[0]).name
        return (
            [Shutdown(reason=f"{program} has ended")]
            if program in REQUIRED and not context.is_shutdown
            else []
        )

    return LaunchDescription([RegisterEventHandler(OnProcessExit(on_exit=on_exit))])
