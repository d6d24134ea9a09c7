"""A robot's memory from one run to the next: where it was left, and what it has learned of its sensors."""

import json
import shutil
from collections.abc import Mapping
from glob import escape
from pathlib import Path
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.variables import Key
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import read_text, write_text
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.filter.recall import Recollection
from hybridloc_ros.localization.learned import Learned
from hybridloc_ros.measurements import UNOBSERVED, Estimate
from hybridloc_ros.site.changes import digest

VERSION = 1  # of the file. It must rise when a variable of `_LASTING` changes its size or its meaning.
# The kinds of bias that outlast a power cycle. An IMU's do not.
_LASTING = (
    *("offset", "arrival offset", "range scale", "array turn"),
    *("distance scale", "distance off axis", "aim", "wheels", "wheel turn"),
)
_AGEING = 0.25  # of a prior's variance, for what may change while the robot is off
_PLAUSIBLE = 3.0  # sigmas of a prior. A larger bias stands for a fault, which may have been mended.

Biases = Mapping[Key, tuple[Array, Array]]


def lasting_biases(learned: Learned, robot: int) -> Biases:
    """Return the biases that are worth keeping: those of one robot's motion, and of all sound sensors and beacons."""
    gaussian, faulty, biases = learned.gaussian, {source.name for source in learned.faulty}, {}
    variables = {key: variable for key, variable in gaussian.layout.variables.items() if key[0] in _LASTING}
    usual = {variable.kind: variable for variable in variables.values() if variable.local}
    known = {key: (usual[key[0]], each) for key, each in gaussian.dormant.items() if key[0] in usual}
    known |= {key: (variable, gaussian.marginal([variable])) for key, variable in variables.items()}
    for key, (variable, (mean, covariance)) in known.items():
        ours, prior = key[1] == robot or isinstance(key[1], str), np.square(variable.sigmas)
        if ours and key[1] not in faulty and (mean**2 <= _PLAUSIBLE**2 * prior).all():
            biases[key] = mean, np.diag(np.minimum(covariance.diagonal() + _AGEING * prior, prior))
    return biases


def save_memory(path: Path, site: str, parked: Estimate | None, biases: Biases) -> None:
    """Write a memory atomically. `site` is the digest of the site that it holds for."""
    content = {
        "site": site,
        "pose": parked
        and {
            "position": parked.position.tolist(),
            "orientation": parked.orientation.tolist(),
            "variances": parked.covariance.diagonal().tolist(),
        },
        "biases": [  # a name of null stands for the robot itself
            [kind, name if isinstance(name, str) else None, mean.tolist(), covariance.diagonal().tolist()]
            for (kind, name), (mean, covariance) in biases.items()
        ],
    }
    write_text(path, json.dumps({"version": VERSION, "checksum": digest(content), "content": content}) + "\n")


def load_memory(path: Path, site: str, robot: str, number: int) -> Recollection | None:
    """Read the memory of the robot with this name and number, if it has one. Raise why one cannot be used."""
    for scratch in path.parent.glob(f".{escape(path.name)}.*"):  # of a save that was killed
        shutil.rmtree(scratch, ignore_errors=True)
    if not path.exists():
        return None
    content = _checked(path)
    if content["site"] != site:
        raise InputError(f"{path}: was saved for another version of the site file")
    pose, variances = Pose(), [UNOBSERVED] * 6
    if parked := content["pose"]:
        pose, variances = Pose.of(parked["position"], parked["orientation"]), parked["variances"]
    biases: Biases = {
        (kind, number if name is None else name): (np.array(mean), np.diag(spread))
        for kind, name, mean, spread in content["biases"]
    }
    return Recollection(0.0, robot, pose, np.diag(variances), biases)


def _checked(path: Path) -> Any:
    try:
        saved = json.loads(read_text(path, limit=1 << 24))
        version = saved["version"]
        whole = version != VERSION or saved["checksum"] == digest(saved["content"])
    except (ValueError, TypeError, KeyError, RecursionError):
        whole = False
    if not whole:
        raise InputError(f"{path}: is damaged, or cannot be read")
    if version != VERSION:
        raise InputError(f"{path}: has the format {version!r}, and this release reads {VERSION}")
    return saved["content"]
