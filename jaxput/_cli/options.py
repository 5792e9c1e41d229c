"""Flags that several commands share."""

import enum
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from jaxput._files.tables import ReadOptions

READING = "Reading files"


class DecimalMark(enum.StrEnum):
    point = "point"
    comma = "comma"


class DateOrder(enum.StrEnum):
    dmy = "dmy"
    mdy = "mdy"


Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Code page, such as cp1252.", rich_help_panel=READING),
]
Sheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="Sheet of a workbook.", rich_help_panel=READING)
]
Decimal = Annotated[
    DecimalMark | None,
    typer.Option(help="Decimal mark, if 1,234 could be read two ways.", rich_help_panel=READING),
]
Order = Annotated[
    DateOrder | None,
    typer.Option(help="Day or month first, in 03/04/2026.", rich_help_panel=READING),
]


def read_options(
    encoding: str | None, sheet: str | None, decimal: DecimalMark | None, order: DateOrder | None
) -> "ReadOptions":
    from jaxput._files.tables import ReadOptions

    mark = None if decimal is None else "." if decimal == DecimalMark.point else ","
    if order is None:
        return ReadOptions(encoding, sheet, mark)
    return ReadOptions(encoding, sheet, mark, "dmy" if order == DateOrder.dmy else "mdy")
