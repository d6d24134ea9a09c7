"""The message types of a bag, also where the bag does not define them, as sqlite3 bags up to Humble do not."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import TypesysError, get_types_from_msg
from rosbags.typesys.store import Typestore

from hybridloc_ros.errors import InputError
from hybridloc_ros.files import read_text


class BagTypes:
    """Adds to a bag's `store` from `.msg` files: those in the `folders`, or those of the sourced workspaces."""

    def __init__(self, store: Typestore, folders: Sequence[Path]) -> None:
        self._store, self._folders = store, folders

    def fields_of(self, kind: str) -> dict[str, str]:
        """Return the types of a type's fields, spelled as rclpy does."""
        if kind not in self._store.fielddefs:
            self._define(kind)
        return {name: _spelling(*description) for name, description in self._store.fielddefs[kind][1]}

    def _define(self, kind: str) -> None:
        name = f"{kind.rpartition('/')[2]}.msg"
        prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        places = [folder / inner / name for folder in self._folders for inner in ("", "msg")]
        places += [Path(prefix, "share", f"{kind}.msg") for prefix in prefixes]
        path = next(filter(Path.is_file, places), None)
        if path is None:
            raise InputError(
                f"the bag does not define {kind}; source the driver's workspace, or put {name} beside the bag"
            )
        try:
            self._store.register(get_types_from_msg(read_text(path), kind))
        except TypesysError as error:
            raise InputError(f"{path}: is not a message definition; copy the driver's own {name}") from error


def _spelling(node: Nodetype, detail: Any) -> str:
    if node == Nodetype.NAME:
        return str(detail)
    if node == Nodetype.BASE:
        return str(detail[0])
    return f"sequence<{_spelling(*detail[0])}>"
