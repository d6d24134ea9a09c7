"""Builds the package, under colcon or pip."""

from pathlib import Path

from setuptools import find_packages, setup

PACKAGE = "hybridloc_ros"
NODES = [
    "amcl_node",
    "aruco_node",
    "bag_node",
    "calibration_node",
    "cloris_node",
    "cricket_node",
    "drone_simulation_node",
    "floris_node",
    "monitor_node",
    "simulation_node",
    "team_simulation_node",
    "uwb_node",
]


def shared(folder: str) -> tuple[str, list[str]]:
    """Install a folder's files into the package's share folder."""
    return f"share/{PACKAGE}/{folder}", sorted(str(path) for path in Path(folder).glob("*.*"))


setup(
    name=PACKAGE,
    version="0.1.0",
    description="Indoor localization from beacon ranges and camera bearings, with no initial guess.",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={PACKAGE: ["py.typed"], f"{PACKAGE}.page": ["static/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        shared("launch"),
        shared("config"),
    ],
    install_requires=[
        "cvxpy>=1.4",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "opencv-contrib-python-headless>=4.5.4",
        "pillow>=9.0",
        "pyserial>=3.5",
        "PyYAML>=5.4",
        "rosbags>=0.11",
        "scipy>=1.8",
        "tqdm>=4.57",
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            f"hybridloc = {PACKAGE}.cli.main:main",
            *(f"{node} = {PACKAGE}.nodes.__main__:main" for node in NODES),
        ]
    },
)
