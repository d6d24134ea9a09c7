"""Whether replay's time is proportional to the recording's length, and how much memory it takes."""

from dataclasses import replace

from benchmarks.datasets import DATA, datasets
from benchmarks.measuring import print_table
from benchmarks.scratch import recorded
from benchmarks.versions import ROOT, measure


def run(tiny: bool = False) -> None:
    """Track mrclam-6 once, and ten times end to end. At each seam the robots are carried back to the start."""
    for whole in datasets(["mrclam-6"]):
        data = whole.between(whole.span[0], whole.span[0] + 15) if tiny else whole
        length, site, runs = data.span[1] - data.span[0] + 1, (DATA / data.name / "site.yaml").read_text(), {}
        for laps in (1, 2 if tiny else 10):
            messages = [replace(m, time=m.time + lap * length) for lap in range(laps) for m in data.messages]
            with recorded(site, messages) as folder:
                runs[laps] = measure(ROOT, "command", folder)
        print_table(
            ["times the length", "CPU (s)", "times the time", "peak MB"],
            [
                [n, each["seconds"], each["seconds"] / runs[1]["seconds"], each["megabytes"]]
                for n, each in runs.items()
            ],
        )
