"""Makes the marker detectors that reading a recording's images needs. OpenCV loads only if one is made."""

from typing import TYPE_CHECKING

from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.recording import NOTE
from hybridloc_ros.site.description import Site

if TYPE_CHECKING:
    from hybridloc_ros.sensors.aruco import MarkerDetector
    from hybridloc_ros.sensors.dictionary_search import DictionarySearch


class Detectors:
    """For one site. Without a `dictionary`, each detector finds it from its images."""

    def __init__(self, dictionary: str | None, size: float, site: Site) -> None:
        self._dictionary, self._size, self._site = dictionary, size, site
        self.made = False  # whether any image has been read
        self._searches: list[DictionarySearch] = []

    def make(self) -> "MarkerDetector":
        """Return a detector for one camera."""
        from hybridloc_ros.sensors.aruco import MarkerDetector
        from hybridloc_ros.sensors.dictionary_search import DictionarySearch

        site, self.made = self._site, True
        if self._dictionary:
            return MarkerDetector(self._dictionary, self._size, site.marker_sizes)
        worn = [name for robot in site.robots.values() for name in robot.markers]
        ids = [*site.markers, *site.unplaced_markers, *worn]
        self._searches.append(DictionarySearch(ids, self._size, site.marker_sizes))
        return self._searches[-1]

    def report(self, problems: Problems) -> None:
        """Say which dictionaries were found."""
        for name in sorted({search.dictionary for search in self._searches if search.dictionary}):
            problems.add(f"{NOTE}the markers in the images are of {name}; --dictionary overrides this")
