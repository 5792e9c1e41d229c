"""Rows among a table's entries that are none: totals, units, remarks and second tables."""

import re
from collections.abc import Collection

import polars as pl

from jaxput._files.cells.names import column_key, first_name, unmasked
from jaxput._files.contracts.vocabulary import meanings, score
from jaxput._files.values.columns import where

TOTAL = r"(?i)^(grand |sub-?)?(totals?\b|sum:?$|summe\b|gesamt|average)|\btotals?:?$"
_UNIT = re.compile(
    r"(?i)[$€£%]|\b(usd|eur|gbp|years?|yrs?|months?|weeks?|days?|p\.a|decimal|percent|units?)\b"
    r"|^[-–—: ]+$"
)


def unit_row(head: pl.DataFrame) -> dict[str, str]:
    """The first of these rows, if it holds units, or a rule under the header, and no numbers."""
    if not head.height or set(head.dtypes) != {pl.String}:
        return {}
    cells = " ".join(filter(None, head.row(0)))
    return head.row(0, named=True) if _UNIT.search(cells) and not re.search(r"\d", cells) else {}


def stray_kinds(text: pl.DataFrame, units_first: bool) -> pl.Expr:
    """What each row would be if it were no entry, or null."""
    total, prose, header, first = text.select(
        total=pl.any_horizontal(pl.all().str.contains(TOTAL)),
        prose=(pl.sum_horizontal(pl.all().is_not_null()) == 1)
        & pl.any_horizontal(pl.all().str.contains(r"(\S+ +){4}|^```$")),
        header=pl.sum_horizontal(pl.col(name) == name for name in text.columns) > 1,
        first=pl.int_range(pl.len()) == 0,
    )
    kinds = {"a total": total, "a remark": prose, "a header": header, "units": first & units_first}
    return pl.coalesce(where(rows, kind) for kind, rows in kinds.items())


def _renames(cell: str, name: str) -> bool:
    """Whether a second header gives the column another sense, or another unit."""
    if column_key(cell) == column_key(name):
        return cell.casefold() != name.casefold()
    senses = [[one.meaning for one in meanings(text)[:1]] for text in (cell, name)]
    return not senses[0] or senses[0] != senses[1]


def under_another_header(
    frame: pl.DataFrame, suspects: pl.Series, used: Collection[str], at_start: bool
) -> pl.Series:
    """The rows of a second table in the file, in which the `used` columns mean something else.

    Its header is among the `suspects`. `at_start` says that the frame begins in such a table.
    """
    foreign = pl.repeat(None, frame.height, dtype=pl.Boolean, eager=True)
    for place in suspects.arg_true().head(1000):
        row = {k: v for k, v in frame.row(place, named=True).items() if v and isinstance(v, str)}
        if score(list(row.values())) > 2 and not any(cell[0].isdigit() for cell in row.values()):
            names = {
                name: unmasked(first_name(name, frame.columns)) for name in used if name in row
            }
            foreign[place] = any(_renames(row[name], given) for name, given in names.items())
    return foreign.forward_fill().fill_null(at_start)
