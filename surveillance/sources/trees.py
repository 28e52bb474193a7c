"""The classifications that a scan can use without a database: a file, ICD-10 and ICD-10-CM."""

import re
from collections import Counter
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from surveillance.errors import InputError
from surveillance.protocol.codes import loosened
from surveillance.scanning.tree import Listed, Tree
from surveillance.tabular.columns import MISSING_MARKS, as_text, find_column, need_column
from surveillance.tabular.forms import read_sheet

_LABEL_COLUMNS = ("label", "name", "description")
_CATEGORY = 3  # characters
_MOST_LEVELS = 200  # ICD has under 10, and SNOMED CT some 30
# WHO's emergency codes of 2020 and 2021, which the package lacks or has no name for.
_ADDED_TO_ICD10 = {
    "U08": "Personal history of COVID-19",
    "U09": "Post COVID-19 condition",
    "U10": "Multisystem inflammatory syndrome associated with COVID-19",
    "U11": "Need for immunization against COVID-19",
    "U12": "COVID-19 vaccines causing adverse effects in therapeutic use",
}
_ADDED_UNDER = "U00-U49"


def read_tree(path: Path) -> Listed:
    """Read a file with a row for each node and parent. A node may have several parents."""
    if not path.is_file():
        raise InputError(
            f'the tree {path} does not exist; name a file, or "icd10", "icd10cm" or "omop"'
        )
    sheet = read_sheet(path, ["node", "parent"], other_remedy="")
    places = [need_column(name, sheet.header, sheet.origin) for name in ("node", "parent")]
    labelled = (find_column(name, sheet.header, sheet.origin) for name in _LABEL_COLUMNS)
    places += [place for place in labelled if place is not None][:1]
    columns = [as_text(sheet.columns[place]).to_pylist() for place in places]
    nodes = set(columns[0]) - {""}
    parents: dict[str, dict[str, None]] = {}
    labels = {}
    for position, (node, parent, *label) in enumerate(zip(*columns, strict=True)):
        is_top = parent == node or (parent in MISSING_MARKS and parent not in nodes)
        if not node or not node.isprintable() or not (is_top or parent in nodes):
            problem = (
                f"its parent {parent!r} is no node; correct it, or add a row for it"
                if node and node.isprintable()
                else "its node is empty or unprintable; correct or remove the row"
            )
            raise InputError(f"{sheet.origin}, row {sheet.row_number(position)}: {problem}")
        parents.setdefault(node, {}).update({} if is_top else {parent: None})
        if label and label[0] not in MISSING_MARKS:
            labels[node] = "".join(filter(str.isprintable, " ".join(label[0].split())))
    if not parents:
        raise InputError(f"{sheet.origin} has no nodes; add a row for each")
    tree = Tree({node: tuple(above) for node, above in parents.items()}, labels)
    if node := tree.cycle():
        raise InputError(f"{sheet.origin}: {node!r} is its own ancestor; correct its parents")
    node, levels = max(tree.depths.items(), key=lambda item: item[1])
    if levels > _MOST_LEVELS:
        raise InputError(
            f"{sheet.origin}: {node!r} is {levels:,} levels deep, and a tree may have "
            f"{_MOST_LEVELS}; check that parent is each node's group, and not the row before it"
        )
    return Listed(tree)


class Icd:
    """An ICD tree, whose codes match with or without dots and in either letter case."""

    def __init__(self, package: str, added: Mapping[str, str]) -> None:
        """`added` are further categories, each with a code for its unspecified form."""
        self._icd = icd = import_module(package)
        names = icd.get_all_codes(True)
        # In ICD-10-CM a block of one category has the category's name. Here they are one node.
        self._doubled = {name for name, count in Counter(names).items() if count > 1}
        self._chapters = {name for name in names if not icd.get_parent(name)}
        self._added = {**added, **{f"{c}.9": f"{name}, unspecified" for c, name in added.items()}}
        names = [*names, *self._added]
        self._nodes = {loosened(self._named(name)): self._named(name) for name in names}

    def _named(self, name: str) -> str:
        """Name a node. A chapter gets a prefix, as its bare number could be a stray code."""
        return f"Chapter {name}" if name in self._chapters else name

    def node_of(self, code: str) -> str | None:
        return self._nodes.get(loosened(code))

    def nearest_node(self, code: str) -> str | None:
        """Return the node of a code's longest known prefix.

        National editions add digits, and coders add fillers, daggers and asterisks.
        """
        bare = loosened(code)
        if re.match(r"[a-z]\w\w", bare):
            for length in range(min(len(bare) - 1, 7), _CATEGORY - 1, -1):
                if node := self._nodes.get(bare[:length]):
                    return node
        return None

    def parents(self, node: str) -> tuple[str, ...]:
        if node in self._added:
            return (node[:_CATEGORY] if "." in node else _ADDED_UNDER,)
        as_block = {"prioritize_blocks": True} if node in self._doubled else {}
        parent = self._icd.get_parent(node.removeprefix("Chapter "), **as_block)
        return (self._named(parent),) if parent else ()

    def label(self, node: str) -> str:
        text = self._added.get(node) or self._icd.get_description(node.removeprefix("Chapter "))
        return re.sub(r" \(\w{3}(-\w{3})?\)$", "", " ".join(text.split()))

    def outcome(self, node: str) -> Any:
        name = node.removeprefix("Chapter ")
        codes = {name}
        if name in self._chapters or "-" in name:
            below = self._icd.get_descendants(name)
            below = [*below, *self._added] if _ADDED_UNDER in (name, *below) else below
            codes = {code for code in below if len(code) == _CATEGORY}
        return {"codes": [f"{code}*" for code in sorted(codes)], "match": "loose"}


@cache
def icd(name: str) -> Icd:
    return Icd("simple_icd_10", _ADDED_TO_ICD10) if name == "icd10" else Icd("simple_icd_10_cm", {})
