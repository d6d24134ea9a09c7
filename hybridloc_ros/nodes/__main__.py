"""The entry point of every node. It takes the signals before the slow imports, so that Ctrl-C is always clean."""

import importlib
import os
import signal
import sys
from pathlib import Path


def main() -> None:
    """Run the node that this program is named after."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))  # nothing is open yet
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny: a thread pool would only spin
    importlib.import_module(f"hybridloc_ros.nodes.{Path(sys.argv[0]).stem}").main()


if __name__ == "__main__":
    del sys.argv[0]
    main()
