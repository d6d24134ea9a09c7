"""Finds the beacons' positions where a bag carries them: in any message, on a topic for each, or on TF."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.drafting.bag_sample import BagSample
from hybridloc_ros.measurements import normal_id
from hybridloc_ros.messages import topics

_ID_FIELD = re.compile(r"(^|_)(u?id|address|addr|mac|name)(_|$)|[a-z]Id$|^text$")
_PLACE_FIELD = re.compile(r"pos|point|coord|location|transl|transform", re.IGNORECASE)
_AXES = ("{}", "{}_m", "{}_mm", "pos_{}", "{}_pos", "position_{}", "anchor_{}")
_STILL = 0.05  # of the layout's size, by which a fixed beacon's reported position may wander
_ABOUT_BEACONS = re.compile(r"anchor|beacon|uwb", re.IGNORECASE)

_Found = dict[str, list[list[float]]]  # every position that is reported for each id


def find_positions(bag: BagSample, heard: Collection[str], reach: float) -> tuple[dict[str, Array], str]:
    """Return the positions in metres of the most beacons that one source gives, and say which source that is.

    `reach` is the usual length of a range, which tells the positions' unit.
    """
    sources = defaultdict[str, _Found](lambda: defaultdict(list))
    for topic, messages in bag.messages.items():
        kind, name = bag.kinds[topic], _named_in(topic, heard)
        if kind == topics.TRANSFORMS:
            continue
        # A camera's markers and RViz's have small ids too.
        listing = _ABOUT_BEACONS.search(f"{topic} {kind}") or not re.search("arker|Tag|Fiducial|Aruco", kind)
        for message in messages[:: 1 + len(messages) // 60]:
            for beacon, place in _entries(message, heard) if listing else ():
                sources[re.sub(r"\d+", "*", topic)][beacon].append(place)
            if name and _ABOUT_BEACONS.search(topic) and (own := _place(message)):
                sources[re.sub(r"\d+", "*", topic)][name].append(own)
    for frame in bag.static:
        if name := (
            frame if frame in heard else _named_in(frame, heard) if _ABOUT_BEACONS.search(frame) else ""
        ):
            root, pose = bag.fixed_pose(frame)
            sources[f"/tf_static, in the frame {root}"][name].append(pose.position.tolist())
    layouts = [(layout, source) for source, found in sources.items() if (layout := _layout(found, reach))]
    return max(layouts, key=lambda pair: len(pair[0]), default=({}, ""))


def _named_in(text: str, heard: Collection[str]) -> str:
    """Return the one id that is a word of a topic or a frame, or the number that ends such a word."""
    words = re.findall(r"[A-Za-z\d]+", text)
    names = {*words, *(re.sub(r"^[A-Za-z]+", "", each) for each in words)} & set(heard)
    return names.pop() if len(names) == 1 else ""


def _entries(message: Any, heard: Collection[str]) -> Iterator[tuple[str, list[float]]]:
    """Yield each part of a message that has the id of a beacon, and a position."""
    fields = getattr(message, "__dict__", {})
    ids = [value for key, value in fields.items() if _ID_FIELD.search(key) and isinstance(value, int | str)]
    names = [name for value in ids if (name := normal_id(str(value))) in heard]
    if names and (place := _place(message)):
        yield names[0], place
    for value in fields.values():
        for inner in value if isinstance(value, list) else [value]:
            yield from _entries(inner, heard) if hasattr(inner, "__msgtype__") else ()


def _place(message: Any) -> list[float]:
    """Return the three coordinates that a message has, or that its position has; none if it has neither."""
    if isinstance(message, np.ndarray):
        return list(message.astype(float).tolist()) if message.shape == (3,) else []
    fields = getattr(message, "__dict__", {})
    for pattern in _AXES:
        values = [fields.get(pattern.format(axis)) for axis in "xyz"]
        if all(isinstance(value, int | float) for value in values):
            return [float(value or 0) for value in values]
    return next(
        filter(None, (_place(value) for key, value in fields.items() if _PLACE_FIELD.search(key))), []
    )


def _layout(found: _Found, reach: float) -> dict[str, Array]:
    """Keep positions that stand still and differ from each other. Drivers send zeros for those that nobody gave."""
    layout = {name: np.median(places, axis=0) for name, places in found.items() if np.isfinite(places).all()}
    zeros = [name for name, place in layout.items() if not place.any()]
    layout = {name: place for name, place in layout.items() if len(zeros) < 2 or name not in zeros}
    if len(layout) < 2 or len({tuple(place) for place in layout.values()}) < len(layout):
        return {}
    size = float(np.linalg.norm(np.ptp(list(layout.values()), axis=0)))
    wander = max(
        np.quantile(np.linalg.norm(found[name] - place, axis=1), 0.8) for name, place in layout.items()
    )
    metres = 1.0 if not size > 30 * reach > 0 else 0.01 if size < 500 * reach else 0.001
    return {name: metres * place for name, place in layout.items()} if wander < _STILL * size else {}
