"""Indoor localization from beacon ranges and camera bearings.

The names exported here are the stable Python interface; the subpackages are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hybridloc_ros.api.localizer import Localizer
    from hybridloc_ros.calibration.self_calibration import SelfCalibration, self_calibrate
    from hybridloc_ros.solvers.cloris import NetworkFix, cloris
    from hybridloc_ros.solvers.floris import Fix, Fixes, floris, floris_batch

__all__ = [
    "Fix",
    "Fixes",
    "Localizer",
    "NetworkFix",
    "SelfCalibration",
    "cloris",
    "floris",
    "floris_batch",
    "self_calibrate",
]

_MODULES = {
    "api.localizer": ("Localizer",),
    "calibration.self_calibration": ("SelfCalibration", "self_calibrate"),
    "solvers.cloris": ("NetworkFix", "cloris"),
    "solvers.floris": ("Fix", "Fixes", "floris", "floris_batch"),
}


def __getattr__(name: str) -> Any:
    """Import a name on first use. Every node and command starts here, and most need none of them."""
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
