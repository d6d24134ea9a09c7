"""Finds which dictionary the markers in a recording are of."""

from collections import Counter
from collections.abc import Collection, Mapping

import cv2

from hybridloc_ros.arrays import Array
from hybridloc_ros.sensors.aruco import CodeReader, MarkerDetector, Outline

# Each of these holds the smaller ones of its kind. On a tie the first wins, as its longer code is rarely misread.
_NESTED = ("DICT_7X7_1000", "DICT_6X6_1000", "DICT_5X5_1000", "DICT_4X4_1000")
_FAMILIES = (
    *("DICT_APRILTAG_36h11", "DICT_APRILTAG_36h10", "DICT_ARUCO_MIP_36h12", "DICT_APRILTAG_25h9"),
    *("DICT_ARUCO_ORIGINAL", *_NESTED, "DICT_APRILTAG_16h5"),
)
_UNLISTED = 0.1  # the vote of an id that the site does not list, if it lists any
_ENOUGH = 10.0  # votes
_LEAD = 3.0  # times the runner-up's votes
_MOST_IMAGES = 30  # with markers, after which the leader wins; and without, after which the search slows down


class DictionarySearch(MarkerDetector):
    """Reads each image with every dictionary and reports the leader's markers, until one has clearly won.

    `ids` are those that the site lists.
    """

    def __init__(self, ids: Collection[str], size: float, sizes: Mapping[str, float]) -> None:
        super().__init__(size=size, sizes=sizes)
        self._listed = {int(name) for name in ids if name.isdecimal()}
        self._candidates = {name: CodeReader(name) for name in _FAMILIES if hasattr(cv2.aruco, name)}
        self._votes = dict.fromkeys(self._candidates, 0.0)
        self._seen = {name: Counter[int]() for name in self._candidates}
        self._useful_images = self._empty_images = 0
        self.dictionary: str | None = None  # the leader so far

    def _read(self, image: Array) -> list[Outline]:
        if not self._candidates:
            return self._reader.read(image)
        # Through a long stretch with no marker, the dictionaries take turns.
        scout = list(self._candidates.values())[self._empty_images % len(self._candidates)]
        skipped = self._empty_images > _MOST_IMAGES and not scout.read(image)
        found = {} if skipped else {name: reader.read(image) for name, reader in self._candidates.items()}
        if not any(found.values()):
            self._empty_images += 1
            return []
        self._useful_images, self._empty_images = self._useful_images + 1, 0
        for name, outlines in found.items():
            numbers = [number for number, _ in outlines]
            self._seen[name].update(numbers)
            self._votes[name] += sum(
                1 if n in self._listed or not self._listed else _UNLISTED for n in numbers
            )
        leader, second, *_ = sorted(self._votes, key=lambda name: -self._votes[name])
        self.dictionary = self._smallest_like(leader)
        self._reader = CodeReader(self.dictionary)
        if (
            self._votes[leader] >= max(_ENOUGH, _LEAD * self._votes[second])
            or self._useful_images >= _MOST_IMAGES
        ):
            self._candidates = {}
        return self._reader.read(image)

    def _smallest_like(self, family: str) -> str:
        """Prefer the smallest dictionary that holds the site's ids and those seen again: it is misread least."""
        if family not in _NESTED or not self._listed:
            return family
        highest = max(self._listed | {number for number, count in self._seen[family].items() if count > 1})
        return family.replace("1000", str(next((size for size in (50, 100, 250) if highest < size), 1000)))
