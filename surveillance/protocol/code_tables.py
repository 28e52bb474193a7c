"""Lists of codes as users write them: text, tables with rules, and lists of both."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

from surveillance.protocol.codes import Code, CodeRule, Values, by_rule, coded, order_of, rule_of
from surveillance.protocol.suggestions import suggestion

_ORIGINS = ("codes", "file", "list")
TABLE_KEYS = (*_ORIGINS, "column", "rows", "except", "match", "where", "descendants", "label")


@runtime_checkable
class CodeLibrary(Protocol):
    """The named lists and files that a configuration can refer to. Both raise ValueError."""

    def named_codes(self, name: str) -> tuple[str, ...]: ...

    def codes_in_file(self, file: str, column: str | None, rows: Values) -> tuple[str, ...]: ...


def parse_codes(given: Any, library: Any = None) -> tuple[str, ...]:
    codes: list[str] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, Mapping):
            codes += _of_table(item, library)
        elif isinstance(item, bool) or not isinstance(item, str | int):
            raise ValueError('write each code in quotes, like "780.31"')
        else:
            codes.append(item if isinstance(item, Code) else str(item).strip())
    if not codes:
        raise ValueError("needs at least one item")
    if not all(code and code.isprintable() for code in codes):
        raise ValueError("a code is empty or holds a control character")
    return tuple(sorted(set(codes), key=order_of))


def parse_values(table: Any, example: str) -> Values:
    """Parse a table into sorted pairs, which are hashable and ignore the order written."""
    if not isinstance(table, Mapping):
        raise ValueError(f"write it like {example}")
    pairs = []
    for name, given in table.items():
        values = given if isinstance(given, list | tuple) else [given]
        if not values or any(isinstance(v, bool) or not isinstance(v, str | int) for v in values):
            raise ValueError(f'give {name} a value in quotes, or a list of them, like ["a", "b"]')
        pairs.append((str(name), tuple(sorted({str(value).strip() for value in values}))))
    return tuple(sorted(pairs))


def _of_table(table: Mapping[str, Any], library: Any) -> list[str]:
    for key in table:
        if key not in TABLE_KEYS:
            raise ValueError(f"unknown key {key!r}; {suggestion(str(key), TABLE_KEYS)}")
    for key in ("file", "list", "column", "label"):
        if key in table and not (isinstance(table[key], str) and table[key].isprintable()):
            raise ValueError(f"{key} must be one line of text in quotes")
    if table.get("match", "exact") not in ("exact", "loose"):
        raise ValueError('match should be "exact" or "loose"')
    if not isinstance(table.get("descendants", True), bool):
        raise ValueError("descendants should be true or false")

    codes = _origin(table, library)
    left_out = parse_codes(table["except"], library) if table.get("except", []) != [] else ()
    where = parse_values(table.get("where", {}), 'where = { position = ["1"] }')
    rules = {rule: _narrowed(rule, table, left_out, where) for rule in by_rule(codes)}
    label = table.get("label", "").strip()
    return [coded(c, rules[rule_of(c)], label or getattr(c, "label", "")) for c in codes]


def _origin(table: Mapping[str, Any], library: Any) -> tuple[str, ...]:
    if sum(key in table for key in _ORIGINS) != 1:
        raise ValueError("a table of codes needs exactly one of codes, file and list")
    for key in ("column", "rows"):
        if key in table and "file" not in table:
            raise ValueError(f"{key} goes with file")
    if "codes" in table:
        return parse_codes(table["codes"], library)
    if not isinstance(library, CodeLibrary):
        raise ValueError("file and list work in a configuration file; here, give the codes")
    if "list" in table:
        return library.named_codes(table["list"])
    rows = parse_values(table.get("rows", {}), 'rows = { outcome = "myocarditis" }')
    return library.codes_in_file(table["file"], table.get("column"), rows)


def _narrowed(
    rule: CodeRule, table: Mapping[str, Any], left_out: tuple[str, ...], where: Values
) -> CodeRule:
    """Add a table's `except` and `where` to those of the list that it starts from."""
    allowed = dict(rule.where)
    for column, values in where:
        allowed[column] = tuple(value for value in values if value in allowed.get(column, values))
        if not allowed[column]:
            raise ValueError(f"where: the list itself allows none of these values of {column}")
    narrowed = CodeRule(
        rule.loose,
        table.get("descendants", rule.descendants),
        tuple(sorted(allowed.items())),
        (*rule.left_out, *left_out),
    )
    return _matched(narrowed, table["match"] == "loose" if "match" in table else rule.loose)


def _matched(rule: CodeRule, loose: bool) -> CodeRule:
    """Set a rule's matching, and that of its exceptions, or `I400` would slip past `I40.0`."""
    rules = {old: _matched(old, loose or old.loose) for old in by_rule(rule.left_out)}
    left_out = {coded(code, rules[rule_of(code)]) for code in rule.left_out}
    return replace(rule, loose=loose, left_out=tuple(sorted(left_out, key=order_of)))
