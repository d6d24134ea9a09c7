"""The binary frames of a Nooploop LinkTrack tag. docs/sensors.md lists them."""

from typing import NamedTuple

from hybridloc_ros.sensors.serial_protocol import Reading, SerialProtocol

_START = 0x55
_HEADER = 4  # bytes: the start, the type, and in most types the length
_LONGEST = 4096
_RANGING_ROLES = (0, 1, 2)  # node, anchor and tag: the first and the last may be other robots

_ANCHOR_FRAME, _TAG_FRAME = 0x00, 0x01
_FIXED_LENGTHS = {_ANCHOR_FRAME: 896, _TAG_FRAME: 128}
_ANCHOR_FRAME_END = 0xEE  # in place of a checksum
_TAG_SLOTS = range(22, 46, 3)
_OTHER_FRAMES = (0x02, 0x03, 0x06, 0x07, 0x09)


class _Blocks(NamedTuple):
    """Where a node frame lists its neighbours. Each block starts with a role, an id and a distance."""

    first: int  # the byte before it counts the blocks
    size: int
    id_size: int


_NODE_FRAMES = {0x04: _Blocks(119, 13, 1), 0x05: _Blocks(21, 7, 1), 0x08: _Blocks(24, 10, 4)}


class LinkTrack(SerialProtocol):
    """Reads the ranges to neighbours in Tag_Frame0 and in Node_Frame2, 3 and 5."""

    max_range = 500.0

    def restart(self) -> None:
        """Forget any partial frame: the port has just been opened."""
        self._pending = bytearray()
        self._in_step = False

    def feed(self, data: bytes) -> list[Reading]:
        """Take more bytes, and return the readings that they complete."""
        self._pending += data
        readings = []
        while len(self._pending) >= _HEADER and (length := _length(self._pending)) <= len(self._pending):
            frame = bytes(self._pending[:length])
            whole = length > 0 and _is_whole(frame)
            if whole:
                readings += self._parse(frame)
            elif self._in_step:
                self.counts["damaged"] += 1
            self._in_step = whole
            del self._pending[: length if whole else 1]  # a true frame may start inside a false one
        return self._in_range(readings)

    def _parse(self, frame: bytes) -> list[Reading]:
        if frame[1] == _TAG_FRAME:
            distances = [_metres(frame, offset) for offset in _TAG_SLOTS]
            return [Reading(str(slot), distance) for slot, distance in enumerate(distances) if distance]
        if blocks := _NODE_FRAMES.get(frame[1]):
            starts = range(blocks.first, len(frame) - 1, blocks.size)
            ids = [start + 1 for start in starts if frame[start] in _RANGING_ROLES]
            return [_reading(frame, offset, blocks.id_size) for offset in ids]
        self.counts["other frames"] += 1
        return []


def _length(stream: bytearray) -> int:
    """Return the length of the frame that starts the stream, or zero if none can."""
    if stream[0] != _START:
        return 0
    kind, length = stream[1], int.from_bytes(stream[2:4], "little")
    if blocks := _NODE_FRAMES.get(kind):
        count, spare = divmod(length - blocks.first - 1, blocks.size)
        counted = len(stream) < blocks.first or stream[blocks.first - 1] == count
        return length if 0 <= count < 256 and not spare and counted else 0
    if kind in _OTHER_FRAMES:
        return length if _HEADER < length <= _LONGEST else 0
    return _FIXED_LENGTHS.get(kind, 0)


def _is_whole(frame: bytes) -> bool:
    return frame[-1] == (_ANCHOR_FRAME_END if frame[1] == _ANCHOR_FRAME else sum(frame[:-1]) % 256)


def _reading(frame: bytes, offset: int, id_size: int) -> Reading:
    """Read an id, and the distance after it."""
    anchor = int.from_bytes(frame[offset : offset + id_size], "little")
    return Reading(str(anchor), _metres(frame, offset + id_size))


def _metres(frame: bytes, offset: int) -> float:
    return int.from_bytes(frame[offset : offset + 3], "little", signed=True) / 1000
