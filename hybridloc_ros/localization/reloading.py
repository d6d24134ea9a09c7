"""Gives a running localizer an edited site."""

from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.team.divided import Divided
from hybridloc_ros.localization.team.part import PartTracker
from hybridloc_ros.site.changes import SiteChange
from hybridloc_ros.site.description import Site


def reload_site(localizer: Estimator, site: Site, change: SiteChange) -> None:
    """Use the site's landmarks and bounds from now on. `change` is how they differ from those in use."""
    scenes = [localizer.scene, *([localizer.team] if isinstance(localizer, PartTracker) else [])]
    parts = list(localizer.parts) if isinstance(localizer, Divided) else []
    for scene in (*scenes, *(part.scene for part in parts)):
        scene.use_landmarks(site)
    for tracker in [localizer] if isinstance(localizer, Tracker) else parts:
        tracker.follow(change)
