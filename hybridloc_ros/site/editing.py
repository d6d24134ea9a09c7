"""Changes values in a site file's text, and leaves the user's comments and layout as they are."""

import json
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path

import yaml

from hybridloc_ros.errors import InputError
from hybridloc_ros.files import read_text, write_text
from hybridloc_ros.measurements import normal_id
from hybridloc_ros.site.error_map import KEY, ErrorMap, error_maps_beside, read_error_maps, write_error_maps
from hybridloc_ros.site.reading import load_site, site_of
from hybridloc_ros.site.yaml_entry import Entry

# New YAML text for keys, by the path to the mapping that holds them, such as ("beacons", "4").
Changes = Mapping[tuple[str, ...], Mapping[str, str]]


def range_model_changes(models: Mapping[str, tuple[float, float]]) -> Changes:
    """Express each beacon's offset and scale as changes."""
    return {
        ("beacons", name): {"offset": f"{offset:.4f}", "scale": f"{scale:.5f}"}
        for name, (offset, scale) in models.items()
    }


def quoted(name: str) -> str:
    """Spell an id as a key that stays text."""
    return json.dumps(name, ensure_ascii=False)


def edit_site(source: Path, target: Path, changes: Changes) -> None:
    """Write `source` with the changes to `target`, which is left alone unless the result loads."""
    text = read_text(source)
    changes = {path: values for path, values in changes.items() if values}
    parse = cache(partial(Entry.parse, source))
    sections = parse(text).items(str.lower)
    if target.resolve() != source.resolve():
        changes |= _carried_over(sections, target)
    for path in [path for path in changes if len(path) == 1 and path[0] not in sections]:
        lines = "".join(f"  {key}: {value}\n" for key, value in changes.pop(path).items())
        text = f"{text.rstrip()}\n{path[0]}:\n{lines}"
    # The deepest first, so that nothing is added to a mapping and to its last entry in one pass.
    for depth in sorted({len(path) for path in changes}, reverse=True):
        found = _find(parse(text), [path for path in changes if len(path) == depth])
        edits = [edit for path, entry in found for edit in _edits(text, entry, changes[path])]
        if len({(start, end) for start, end, _ in edits}) < len(edits):
            raise InputError(
                f"{source}: entries share a YAML anchor, so they cannot be changed apart; write them out"
            )
        for start, end, replacement in sorted(edits, reverse=True):
            text = text[:start] + replacement + text[end:]
    site_of(Entry.parse(target, text))
    write_text(target, text)


def copy_site(source: Path, target: Path) -> None:
    """Copy a site file, with its maps of range errors."""
    edit_site(source, target, {})


def set_error_maps(site: Path, maps: Mapping[str, ErrorMap | None]) -> None:
    """Replace the maps of some of a site file's beacons. None drops one."""
    old = {name: beacon.errors for name, beacon in load_site(site).beacons.items() if beacon.errors}
    new = {name: each for name, each in {**old, **maps}.items() if each}
    if new != old:
        path = error_maps_beside(site.resolve())
        write_error_maps(path, new)
        edit_site(site, site, {(): {KEY: quoted(path.name)}})


def _carried_over(sections: Mapping[str, Entry], target: Path) -> Changes:
    """Give a copy of a site file its own maps of range errors, and let it find the floors' maps from its folder."""
    changes: dict[tuple[str, ...], dict[str, str]] = {}
    if KEY in sections and not sections[KEY].is_null:
        copy = error_maps_beside(target.resolve())
        write_error_maps(copy, read_error_maps(sections[KEY].file()))
        changes[()] = {KEY: quoted(copy.name)}
    for name, floor in sections["floors"].items(normal_id).items() if "floors" in sections else ():
        entry = floor.items(str.lower).get("map")
        if entry and entry.path.resolve().parent != target.resolve().parent:
            changes["floors", name] = {"map": quoted(str(entry.file()))}
    return changes


def _find(root: Entry, paths: list[tuple[str, ...]]) -> Iterator[tuple[tuple[str, ...], Entry]]:
    items = cache(Entry.items)  # or each beacon would list all the others
    for path in paths:
        entry = root
        for depth, key in enumerate(path):
            entries = items(
                entry, normal_id if depth % 2 else str.lower
            )  # a path alternates between keys and ids
            if key not in entries:
                raise entry.error(
                    f"no longer has '{key}', so nothing was saved; put that entry back, and try again"
                )
            entry = entries[key]
        yield path, entry


def _edits(text: str, entry: Entry, values: Mapping[str, str]) -> list[tuple[int, int, str]]:
    """Return the spans of the text to replace, and with what."""
    pairs = entry.node.value if isinstance(entry.node, yaml.MappingNode) else []
    present = {key.value.strip().lower(): (key.end_mark.index, _end(value)) for key, value in pairs}
    edits = [(*present[key], f": {value}") for key, value in values.items() if key in present]
    if added := [f"{key}: {value}" for key, value in values.items() if key not in present]:
        if not pairs:
            return [(entry.node.start_mark.index, entry.node.end_mark.index, " {" + ", ".join(added) + "}")]
        last_key, last_value = pairs[-1]
        end = _end(last_value)
        if getattr(entry.node, "flow_style", False):
            edits.append((end, end, "".join(f", {line}" for line in added)))
        else:
            end += len(text[end:].partition("\n")[0])  # past any comment on that line
            indent = " " * last_key.start_mark.column
            edits.append((end, end, "".join(f"\n{indent}{line}" for line in added)))
    return edits


def _end(node: yaml.Node) -> int:
    """Return where a value's own text ends. YAML counts what follows a block as part of it."""
    if isinstance(node, yaml.CollectionNode) and not node.flow_style:
        last = node.value[-1]
        return _end(last[1] if isinstance(node, yaml.MappingNode) else last)
    return int(node.end_mark.index)
