"""Says how to get a package that a command needs, and that an install by apt alone may lack."""

import sys

# By module: the package in apt, if Ubuntu has one, and in pip.
_PACKAGES = {
    "cv2": ("python3-opencv", "opencv-contrib-python-headless"),
    "cvxpy": ("", "cvxpy"),
    "matplotlib": ("python3-matplotlib", "matplotlib"),
    "PIL": ("python3-pil", "pillow"),
    "rosbags": ("", "rosbags"),
    "scipy": ("python3-scipy", "scipy"),
    "serial": ("python3-serial", "pyserial"),
    "tqdm": ("python3-tqdm", "tqdm"),
    "yaml": ("python3-yaml", "PyYAML"),
}


def missing_package(error: ModuleNotFoundError) -> str:
    """Name the package and the mend. Return nothing for a module that is none of our dependencies."""
    module = (error.name or "").partition(".")[0]
    if module not in _PACKAGES:
        return ""
    apt, pip = _PACKAGES[module]
    lack = f"this command needs the Python package {pip}, which is not installed"
    if sys.prefix != sys.base_prefix:
        return f"{lack}; get it with `{sys.executable} -m pip install {pip}`"
    if apt:
        return f"{lack}; get it with `sudo apt install {apt}`"
    # In the system's Python, pip is refused, or brings a NumPy that apt's OpenCV cannot use.
    return (
        f"{lack}, and which apt lacks. Give the desk commands an environment of their own: in this package's "
        "source folder, run `python3 -m venv ~/.venvs/hybridloc && ~/.venvs/hybridloc/bin/pip install .`, "
        "and then use ~/.venvs/hybridloc/bin/hybridloc"
    )
