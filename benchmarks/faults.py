"""What tracking does when a sensor fails: each kind of fault, planted in each recording that has such a sensor.

A pose is confidently wrong when it is `ok`, yet over 0.5 m and a Mahalanobis distance of 5 from the truth. A cell
is scored from the fault's beginning to the end of the run, so the recovery counts. The other sensors suffice when,
with the faulty source removed, at least 90% of that time has a pose that is `ok`.
"""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from benchmarks.datasets import Dataset, datasets
from benchmarks.fault_kinds import Planted, plant_all
from benchmarks.measuring import chosen, print_table
from hybridloc_ros.measurements import Estimate, ImuSample, Message
from hybridloc_ros.simulation.paths import truth_rows
from hybridloc_ros.simulation.room import Room, surveyed_site

UNTOUCHED, ROOM = "untouched", "simulated room"
# The window that faults are planted in: its seconds, unless that leaves it with too few messages or too many.
_SHORTEST, _USUAL = 20.0, 120.0
_FEWEST_MESSAGES, _MOST_MESSAGES = 400, 7000


@dataclass(frozen=True)
class Cell:
    """What came of one fault in one recording."""

    confidently_wrong: float
    noticed: float  # seconds until a status or an accusation that the clean run did not have
    over_removed: float  # the RMSE, over that with the source removed
    over_clean: float
    named: str  # "yes", "some" or "no"; "-" where nothing need be
    innocents: list[str]
    kept_out: bool  # still accused at the end, though the fault is over
    suffice: bool


def run(recordings: Sequence[str] = (), kinds: Sequence[str] = (), tiny: bool = False) -> None:
    """Print a row for each untouched recording, in full; one for each fault, in a window of it; and the totals."""
    if chosen(UNTOUCHED, kinds):
        header = [
            "untouched recording",
            "confidently wrong",
            "`ok`",
            "accused, and for what share of the poses",
        ]
        print_table(header, (_untouched(_window(data, tiny) if tiny else data) for data in _all(recordings)))
    if list(kinds) == [UNTOUCHED]:
        return
    cells: list[Cell] = []

    def rows() -> Iterator[list[object]]:
        for data in _all(recordings):
            for kind, cell in _cells(_window(data, tiny), kinds):
                cells.append(cell)
                yield [data.name, kind, *_shown(cell)]

    ratios = ["RMSE over source removed", "over clean"]
    names = ["named", "wrongly accused", "the rest suffice"]
    print_table(["recording", "fault", "confidently wrong", "noticed (s)", *ratios, *names], rows())
    _print_totals(cells)


def _all(filters: Sequence[str]) -> Iterator[Dataset]:
    yield from datasets(filters)
    if chosen(ROOM, filters):  # no real recording has the markers' orientations
        room = Room(surveyed_site())
        yield Dataset(ROOM, room.site, list(room.measurements(40)), {room.robot: truth_rows(room.path, 40)})


def _window(data: Dataset, tiny: bool) -> Dataset:
    """Take the middle of a recording, where the robots are under way."""
    first, last = data.span
    rate = sum(not isinstance(m, ImuSample) for m in data.messages) / (last - first)
    seconds = 8.0 if tiny else max(_SHORTEST, _FEWEST_MESSAGES / rate, min(_USUAL, _MOST_MESSAGES / rate))
    return data.between((first + last - seconds) / 2, (first + last + seconds) / 2)


def _accused(estimates: Sequence[Estimate]) -> list[str]:
    """List the sources that each estimate names. A marker's orientation counts as the marker."""
    whole = partial(re.sub, "^orientation (of|from) ", "")
    return [source for e in estimates for source in {whole(fault.source) for fault in e.faults}]


def _untouched(data: Dataset) -> list[object]:
    estimates = data.track()
    scores, accused = data.scores(estimates), _accused(estimates)
    if not scores["coverage"]:
        return [data.name, "no pose"]
    shares = ", ".join(f"{name} {accused.count(name) / len(estimates):.1%}" for name in sorted(set(accused)))
    return [data.name, f"{scores['confidently_wrong']:.1%}", f"{scores['ok']:.1%}", shares or "none"]


def _cells(data: Dataset, kinds: Sequence[str]) -> Iterator[tuple[str, Cell]]:
    references: dict[tuple[object, ...], list[Estimate]] = {}

    def reference(key: tuple[object, ...], messages: list[Message]) -> list[Estimate]:
        if key not in references:
            references[key] = replace(data, messages=messages).track()
        return references[key]

    for fault in plant_all(data):
        # Ranges, markers and wheels are tried without the IMU, in the recording's other row.
        if not chosen(fault.kind, kinds) or data.inertial != fault.kind.startswith("IMU"):
            continue
        if not (clean := reference((), data.messages)):
            return
        removed = reference((fault.span, *fault.culprits), fault.removed) if fault.culprits else clean
        estimates = replace(data, site=fault.site or data.site, messages=fault.messages).track()
        yield fault.kind, judge(data, fault, estimates, clean, removed)


def judge(
    data: Dataset, fault: Planted, estimates: list[Estimate], clean: list[Estimate], removed: list[Estimate]
) -> Cell:
    """Score the estimates under a fault beside those of the clean run, and of the run without its source."""
    begin, end = fault.span
    scored = (begin, math.inf) if math.isfinite(begin) else None
    scores, of_clean, of_removed = (data.scores(run, scored) for run in (estimates, clean, removed))
    rmse = scores.get("rmse", math.nan)

    # A fault cannot show before the source's first measurement in its span, nor before there is a pose.
    onset = max(
        clean[0].time, *(_first_change(data.messages, run) for run in (fault.messages, fault.removed))
    )
    usual = {(e.robot, round(e.time, 3)): e for e in clean}
    later = [e for e in estimates if e.time >= onset]
    alarms = (e.time for e in later if _alarmed(e, usual.get((e.robot, round(e.time, 3)))))
    accused = set(_accused(later))
    found = accused & set(fault.culprits)
    return Cell(
        scores.get("confidently_wrong", 0.0),
        next(alarms, math.inf) - onset if estimates else 0.0,
        rmse / of_removed.get("rmse", math.nan),
        rmse / of_clean.get("rmse", math.nan),
        "-"
        if not fault.culprits
        else "yes"
        if len(found) == len(fault.culprits)
        else "some"
        if found
        else "no",
        sorted(accused - {*fault.culprits, *fault.fair}),
        math.isfinite(end) and bool(found & set(_accused(estimates[-len(data.site.robots) :]))),
        of_removed["coverage"] * of_removed.get("ok", 0.0) >= 0.9,
    )


def _first_change(messages: Sequence[Message], changed: Sequence[Message]) -> float:
    return next((m.time for m, other in itertools.zip_longest(messages, changed) if m != other), -math.inf)


def _alarmed(estimate: Estimate, usual: Estimate | None) -> bool:
    if estimate.status not in ("ok", usual.status if usual else "ok"):
        return True
    return bool(set(_accused([estimate])) - set(_accused([usual] if usual else [])))


def _shown(cell: Cell) -> list[object]:
    ratios = [ratio if math.isfinite(ratio) else "no pose" for ratio in (cell.over_removed, cell.over_clean)]
    return [
        f"{cell.confidently_wrong:.1%}",
        f"{cell.noticed:.1f}" if math.isfinite(cell.noticed) else "never",
        *ratios,
        cell.named + ", not taken back" * cell.kept_out,
        ", ".join(cell.innocents),
        "yes" if cell.suffice else "no",
    ]


def _print_totals(cells: Sequence[Cell]) -> None:
    fair = [cell for cell in cells if cell.suffice]
    faulty = [cell for cell in fair if cell.named != "-"]
    checks = {
        "at most 2% confidently wrong": [cell.confidently_wrong <= 0.02 for cell in cells],
        "the rest suffice: noticed within 3 s": [cell.noticed <= 3 for cell in faulty],
        "the rest suffice: RMSE at most 1.5 times that with the source removed": [
            cell.over_removed <= 1.5 for cell in fair
        ],
        "the rest suffice: the right source named": [cell.named == "yes" for cell in faulty],
        "no other source accused": [not cell.innocents for cell in cells],
    }
    print_table(["cells with", "count", "of"], [[name, sum(met), len(met)] for name, met in checks.items()])
