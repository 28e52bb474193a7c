"""Map records' codes to nodes of a tree, and guess the coding system of the rest."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from surveillance.cases.days import Ints
from surveillance.protocol.scan import Scan
from surveillance.scanning.tree import Hierarchy

_ICD9_DISEASE = re.compile(r"\d{3}(\.?\d\d?)?")
# These are written like ICD-10's transport accidents and metabolic disorders.
_ICD9_CONTACT, _ICD9_CAUSE = re.compile(r"[Vv]\d\d(\.?\d\d?)?"), re.compile(r"[Ee][089]\d\d\.?\d?")
_ICD9_ONLY = re.compile(r"[Vv]\d\d\.?\d\d|[Ee]\d{3}\.\d")
_MIXED_SHARE = 0.01
_CODINGS = {
    "ICD-9": "|".join(each.pattern for each in (_ICD9_DISEASE, _ICD9_CONTACT, _ICD9_CAUSE)),
    "SNOMED CT or OMOP concepts": r"\d{6,18}",
    "Read codes": r"[A-Za-z0-9]{1,4}\.{1,4}(\d\d)?",
    "ICD-10": r"[A-Za-z]\d[\dABab](\.?\w{1,4})?",
    "ICD-10 with a prefix": r"[A-Z]{2}\d\d(\.?\w{1,4})?",
}


def without_prefix(code: str, scan: Scan) -> str:
    prefix = scan.code_prefix or ""
    return code[len(prefix) :] if code.lower().startswith(prefix.lower()) else code


def with_prefix(outcome: Any, scan: Scan) -> Any:
    """Return a node's `outcome` as the source writes its codes."""
    if isinstance(outcome, Mapping):
        return {**outcome, "codes": with_prefix(outcome["codes"], scan)}
    return [(scan.code_prefix or "") + code for code in outcome]


def nodes_of(
    codes: Sequence[str], records: Ints, scan: Scan, hierarchy: Hierarchy
) -> tuple[list[str | None], list[str | None]]:
    """Return the node that each code names, and the one that it counts under."""
    is_icd10 = scan.tree in ("icd10", "icd10cm")
    old = sum(
        n for code, n in zip(codes, records, strict=True) if n and _ICD9_DISEASE.fullmatch(code)
    )
    is_mixed = is_icd10 and old > _MIXED_SHARE * records.sum()

    def nodes(code: str) -> tuple[str | None, str | None]:
        if is_mixed and _ICD9_CONTACT.fullmatch(code):
            return None, None
        exact = hierarchy.node_of(code)
        if is_icd10 and _ICD9_ONLY.fullmatch(code) and (not exact or code[0] in "Ee"):
            return None, None
        if exact or (is_mixed and _ICD9_CAUSE.fullmatch(code)):
            return exact, exact
        return None, hierarchy.nearest_node(code)

    found = [nodes(code) if n else (None, None) for code, n in zip(codes, records, strict=True)]
    return [exact for exact, _ in found], [node for _, node in found]


def seeming_coding(codes: Mapping[str, int], scan: Scan) -> str:
    """Return a clause on the coding of most of these records, which the tree lacks."""
    totals, prefixes = Counter[str](), Counter[str]()
    for code, count in codes.items():
        name = next((name for name, form in _CODINGS.items() if re.fullmatch(form, code)), "")
        totals[name] += count
        prefixes[code[:1]] += count
    [(name, count)] = totals.most_common(1) or [("", 0)]
    if not name or 2 * count < totals.total():
        return ""
    if name == "ICD-10 with a prefix":
        return f'; they look like {name}, so set code_prefix = "{prefixes.most_common(1)[0][0]}"'
    if name == "ICD-10" and scan.tree.startswith("icd10"):
        return "; they look like another edition of ICD-10, so give a tree that has them"
    return (
        f"; they look like {name}, so map them to the tree's codes, or scan with a tree of theirs"
    )
