"""Merge messages that are the same for many monitors."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from surveillance.protocol.programme import Programme

_FEW = 2
# A whole number that stands alone: no part of a code, a date or a decimal.
_COUNT = re.compile(r"(?<= )(\d{1,3}(?:,\d{3})+|\d+)(?= )")


def listed(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (
        f" and {len(names) - most:,} more" if len(names) > most else ""
    )


def by_text(told: Iterable[tuple[str, str]]) -> list[tuple[str, list[str]]]:
    """Group pairs of a name and a text by their text, in the order first met."""
    names: dict[str, dict[str, None]] = defaultdict(dict)
    for name, text in told:
        names[text][name] = None
    return [(text, list(some)) for text, some in names.items()]


def named_together(names: Sequence[str], programmes: Iterable[Programme] = ()) -> str:
    """List monitors by name. Those that fill a part of a programme are named as that part."""
    parts, rest = [], dict.fromkeys(names)
    for programme in programmes:
        cells = [programme.cells[name] for name in names if name in programme.cells]
        used = [dict.fromkeys(axis) for axis in zip(*cells, strict=True)]
        if len(cells) < 2 or len(cells) < sum(
            all(entry in some for entry, some in zip(cell, used, strict=True))
            for cell in programme.monitors
        ):
            continue
        axes = programme.exposures, programme.outcomes, programme.subgroups
        narrowed = [
            listed([*some]) for some, axis in zip(used, axes, strict=True) if len(some) < len(axis)
        ]
        parts.append(f"{programme.name} ({'; '.join([*narrowed, f'{len(cells):,} monitors'])})")
        rest = {name: None for name in rest if name not in programme.cells}
    return listed([*parts, *rest])


def grouped_lines(
    told: Iterable[tuple[str, str]], programmes: Sequence[Programme] = ()
) -> list[str]:
    return [f"{named_together(names, programmes)}: {text}" for text, names in by_text(told)]


def condensed(messages: Iterable[str], programmes: Sequence[Programme] = ()) -> list[str]:
    """Merge messages that differ only in the monitor that they name.

    The name stands first, before a colon, or anywhere as `monitor 'NAME'`. Where it stands
    first, messages may differ in their counts too, which are then given as ranges.
    """
    told = []
    for line in (line for message in messages for line in message.split("\n")):
        if quoted := re.search(r"monitor ('[^']+')", line, re.IGNORECASE):
            told.append((quoted[1][1:-1], line.replace(quoted[1], "'\0'")))
        elif first := re.match(r"(\S+): ", line):
            told.append((first[1], f"\0{line.removeprefix(first[1])}"))
        else:
            told.append(("", line))
    lines = []
    for text, names in by_text(_counts_as_ranges(told)):
        if len(names) <= _FEW:
            lines += [text.replace("\0", name) for name in names]
        elif text.startswith("\0"):
            lines.append(text.replace("\0", named_together(names, programmes)))
        else:
            example = text.replace("\0", names[0])
            lines.append(f"{named_together(names, programmes)}, each like this: {example}")
    return lines


def _counts_as_ranges(told: list[tuple[str, str]]) -> list[tuple[str, str]]:
    alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for position, (_, text) in enumerate(told):
        if text.startswith("\0"):
            alike[tuple(_COUNT.split(text)[::2])].append(position)
    merged = list(told)
    for words, positions in alike.items():
        if len({told[position][0] for position in positions}) <= _FEW:
            continue
        columns = zip(*(_COUNT.findall(told[position][1]) for position in positions), strict=True)
        ranges = [*map(_range_of, columns), ""]
        text = "".join(word + span for word, span in zip(words, ranges, strict=True))
        for position in positions:
            merged[position] = (told[position][0], text)
    return merged


def without_counts(text: str) -> str:
    return _COUNT.sub("", text)


def _range_of(counts: Sequence[str]) -> str:
    ordered = sorted(set(counts), key=lambda count: int(count.replace(",", "")))
    return "–".join(dict.fromkeys([ordered[0], ordered[-1]]))
