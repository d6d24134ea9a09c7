"""Searches for what explains a disagreement: a few faulty sources, a wrong pose, or both.

Each explanation costs the chi-square of what it leaves, and a price for each thing that it takes to have failed.
"""

from operator import attrgetter

from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.integrity.evidence import Evidence, Explanation

_BEAM, _MOST_SOURCES, _REFINED = 2, 5, 5
_ONSETS = (0.5, 1.0, 2.0, 4.0)  # seconds ago at which the pose may have begun to drift, or have jumped
_COST = attrgetter("cost")


def explanations(evidence: Evidence, excluded: frozenset[str], *, continuous: bool) -> list[Explanation]:
    """Return the cheapest first, given the sources that are out already.

    If the filter is `continuous`, its pose was right until a moment ago, and is evidence too.
    """
    prices = {source: _price(evidence, source) / (1 + (source in excluded)) for source in evidence.channels}
    start = evidence.explanation((), TUNING.jump_cost * continuous, moved=True)
    found = sorted(_search(evidence, start, prices)[1:], key=_COST)[:_REFINED]
    found = [evidence.refined(each) for each in (start, *found)]

    ages = evidence.times.max() - evidence.times
    shapes = [shape for onset in _ONSETS for shape in ((1 - ages / onset).clip(0), 1.0 * (ages < onset / 2))]
    for sources in {frozenset(), excluded}:
        price = TUNING.jump_cost + sum(prices[source] for source in sources)
        recent = (evidence.explanation(sources, price, moved=True, shares=shares) for shares in shapes)
        found.append(evidence.refined(min(recent, key=_COST)))

    if continuous:
        start = evidence.explanation(excluded, sum(prices[source] for source in excluded))
        jumped = [s for s, own in evidence.channels.items() if any(evidence.links[c].jumped for c in own)]
        held = _search(evidence, start, {s: _price(evidence, s, detour=True) for s in jumped})
        found += [each for each in held if 2 * _kept(evidence, each) >= _kept(evidence, start)]
    return sorted(found, key=_COST)


def _search(evidence: Evidence, start: Explanation, prices: dict[str, float]) -> list[Explanation]:
    """Add one source at a time to the best explanations so far, while that could still pay."""
    found, level = [start], [start]
    for _ in range(_MOST_SOURCES):
        limit = min(map(_COST, found)) + TUNING.fault_cost
        priced = {
            each.sources | {source}: each.price + prices[source]
            for each in level[:_BEAM]
            for source in sorted(prices.keys() - each.sources)
        }
        level = [evidence.explanation(own, p, moved=start.moved) for own, p in priced.items() if p < limit]
        level = sorted((each for each in level if _kept(evidence, each)), key=_COST)
        found += level
    return found


def _price(evidence: Evidence, source: str, *, detour: bool = False) -> float:
    """Return the cost of a source's having failed. A whole sensor costs more than one of its landmarks."""
    logs = {channel: evidence.links[channel] for channel in evidence.channels[source]}
    rank = max(log.sources.index(source) for log in logs.values())
    if rank and any(source == log.sources[-1] for log in logs.values()):
        links, squares = (
            {link for link, _ in logs},
            [(link, log.typical.square) for (link, _), log in logs.items()],
        )
        sound = links - {link for link, square in squares if square > TUNING.off**2}
        split = any(
            square > TUNING.wild**2 for _, square in squares
        )  # a failed sensor has no sound links then
        return TUNING.fault_cost * (1.25 + len(links) / 4 + split * len(sound))
    if detour and sum(log.typical.excess(source) for log in logs.values()) > 0:
        return TUNING.detour_cost
    return TUNING.fault_cost + rank / 2  # of two that fit alike, the narrower


def _kept(evidence: Evidence, explanation: Explanation) -> int:
    """Count the landmarks that are still measured, once for each sensor. A range difference measures two."""
    kept = (
        log.typical.observation
        for log in evidence.links.values()
        if explanation.sources.isdisjoint(log.sources)
    )
    ends = (o.factors[0].sources(o) for o in kept)
    return len({(sources[-1], landmark) for sources in ends for landmark in sources[:-1] or sources})
