"""Takes from a bag's TF the links that bear on a site's robots."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from hybridloc_ros.measurements import Message, Odometry, StampedTransform, StaticTransform
from hybridloc_ros.messages import decoding
from hybridloc_ros.messages.topics import Decoder
from hybridloc_ros.site.description import Site


class Links:
    """Keeps the moving links above a base or a sensor. Wheels and arms would only fill the memory.

    Where the robots of a team have TF topics of their own, each may have its own `base_link`. To share one tree,
    such a `teammate`'s frames get its name as a prefix, unless the site names them without.
    """

    def __init__(self, site: Site) -> None:
        self._stated = {
            name: {robot.base_frame, *(device.frame for _, device in robot.devices if device.frame)}
            for name, robot in site.robots.items()
        }
        self._wanted = {frame for frames in self._stated.values() for frame in frames}
        self._parents: dict[str, str] = {}

    def decoder(self, teammate: str, *, static: bool) -> Decoder:
        """Return what reads `tf_static` or `tf`."""

        def is_wanted(link: Any) -> bool:
            parent, child = (self._frame(teammate, frame) for frame in decoding.link_frames(link))
            self._parents[child] = above = parent
            while child in self._wanted and above not in self._wanted:
                self._wanted.add(above)
                above = self._parents.get(above, above)
            return child in self._wanted

        def decode(message: Any, _arrival: float) -> Sequence[Message]:
            if not static:
                return decoding.stamped_transforms(message, is_wanted)
            for link in message.transforms:
                is_wanted(link)
            return decoding.static_transforms(message)

        return self.prefixed(teammate, decode) if teammate else decode

    def prefixed(self, teammate: str, decode: Decoder) -> Decoder:
        """Wrap a decoder, so that the frames that it gives have the prefix."""

        def renamed(m: Message) -> Message:
            if isinstance(m, StaticTransform | StampedTransform):
                return replace(
                    m, parent=self._frame(teammate, m.parent), child=self._frame(teammate, m.child)
                )
            return replace(m, frame=self._frame(teammate, m.frame)) if isinstance(m, Odometry) else m

        return lambda message, arrival: list(map(renamed, decode(message, arrival)))

    def clashes(self, teammate: str) -> Iterator[str]:
        """Yield a warning for each frame that the site gives to this robot and to another."""
        others = {frame for name, frames in self._stated.items() if name != teammate for frame in frames}
        for frame in sorted(self._stated.get(teammate, set()) & others):
            yield f"several robots have a frame '{frame}'; in the site file, write '{teammate}/{frame}'"

    def _frame(self, teammate: str, frame: str) -> str:
        kept = not teammate or frame in ("", "map") or "/" in frame or frame in self._stated[teammate]
        return frame if kept else f"{teammate}/{frame}"
