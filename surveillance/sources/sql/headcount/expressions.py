"""Columns that turn NumPy arithmetic into SQL, so that a database runs the rules of `cases/`."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from surveillance.cases.records import Rows
from surveillance.sources.sql.headcount.statement import Statement

_OPERATORS = {
    np.add: "+", np.subtract: "-", np.bitwise_and: "AND", np.bitwise_or: "OR",
    np.equal: "=", np.not_equal: "<>", np.less: "<", np.less_equal: "<=",
    np.greater: ">", np.greater_equal: ">=",
}  # fmt: skip
# The fields of rows whose names are words of SQL.
_COLUMN_NAMES = {"start": "opens", "end": "closes", "until": "last_day"}


@dataclass(frozen=True, eq=False)
class Expression(NDArrayOperatorsMixin):
    """A whole number or a condition, never NULL. Its other operands are whole numbers of ours."""

    sql: Statement
    text: str
    joins: tuple[str, ...] = ()  # that its query needs

    def __str__(self) -> str:
        return self.text

    def __bool__(self) -> bool:
        raise TypeError("a rule that runs as SQL cannot branch on the data")

    def __array_ufunc__(self, ufunc: Any, method: str, *terms: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc in _OPERATORS:
            return self._of(f"({terms[0]} {_OPERATORS[ufunc]} {terms[1]})", terms)
        if ufunc is np.invert:
            return self._of(f"(NOT {terms[0]})", terms)
        extreme = {np.maximum: self.sql.greatest, np.minimum: self.sql.least}.get(ufunc)
        return self._of(extreme(*terms), terms) if extreme else NotImplemented

    def __array_function__(self, function: Any, _: Any, terms: Any, options: Any) -> Any:
        if function is np.where:
            return self._of("(CASE WHEN {} THEN {} ELSE {} END)".format(*terms), terms)
        if function is np.isin and not options:
            return self._of(f"({terms[0]} IN ({', '.join(map(str, terms[1]))}))", terms)
        return self._of(str(terms[1]), ()) if function is np.full_like else NotImplemented

    def _of(self, text: str, terms: Any) -> "Expression":
        joins = (join for term in terms if isinstance(term, Expression) for join in term.joins)
        return Expression(self.sql, text, tuple(dict.fromkeys(joins)))


@dataclass(frozen=True, eq=False)
class PersonColumn(Expression):
    """The column `person`, which also says which rows the other columns are of."""

    step: str = ""
    conditions: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class ByPerson:
    """Stands for an array that is indexed by a table's `person`."""

    text: str
    joins: tuple[str, ...] = ()

    def __getitem__(self, person: Any) -> Expression:
        return Expression(person.sql, self.text, self.joins)


def rows_of(kind: type[Rows], step: str, sql: Statement, **others: Any) -> Any:
    """Return rows whose columns are those of a step, or else as given."""
    names = (each.name for each in fields(kind) if each.name != "person" and not each.kw_only)
    columns: dict[str, Any] = {name: Expression(sql, _column(name)) for name in names}
    columns["person"] = PersonColumn(sql, "person", step=step)
    return kind(**{**columns, **others})


def kept(rows: Any, condition: Any) -> Any:
    person = replace(rows.person, conditions=(*rows.person.conditions, condition))
    return replace(rows, person=person)


def query_of(rows: Any, **others: Any) -> str:
    """Return the query of these rows, with any further columns."""
    columns = {_column(each.name): getattr(rows, each.name) for each in fields(rows)} | others
    columns = {name: value for name, value in columns.items() if value is not None}
    listed = ", ".join(f"{value} AS {name}" for name, value in columns.items())
    return f"SELECT {listed} {source_of(rows, *columns.values())}"


def source_of(rows: Any, *values: Any) -> str:
    """Return the clauses FROM and WHERE of a query of these values."""
    conditions = rows.person.conditions
    terms = (term for term in (*values, *conditions) if isinstance(term, Expression))
    joins = dict.fromkeys(join for term in terms for join in term.joins)
    where = f"WHERE {' AND '.join(map(str, conditions))}" if conditions else ""
    return f"FROM {rows.person.step} {' '.join(joins)} {where}"


def _column(field: str) -> str:
    return _COLUMN_NAMES.get(field, field)
