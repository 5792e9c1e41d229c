"""What the columns of a chain mean, whatever a vendor calls them."""

import dataclasses
import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from jaxput._files.chain_symbols import parse_kind, parse_symbol
from jaxput._files.tables import column_key

_PRICE = "(?:price|px|prc)"
_STOCK = "(?:underlying|underlier|under|undl|und|ul|stock|stk|share|base|asset|index)"


def _quote(word: str) -> list[str]:
    return [
        rf"{word}{_PRICE}?",
        rf"(?:best|nbbo|close|closing|eod|last|quote|market|mkt|px|price)*{word}"
        rf"(?:{_PRICE}|eod|close|usd|quote|premium)*",
    ]


# Patterns for a name without case or punctuation. Of two columns, the earlier pattern wins.
_NAMES = {
    "bid": _quote("bid"),
    "ask": _quote("(?:ask|asked|offer)"),
    "strike": [rf"(?:strikes?|strk|exercise(?=p)){_PRICE}?(?:usd)?", "k"],
    "expiry": [
        r"(?:expiry|expiration|expire|expires|expir|exp|maturity)(?:date|dt|day)?|exdate",
        r"(?:expiry|expiration|expire)(?:datetime|time|timestamp|unix)|dateofexpir\w+"
        r"|lasttradedateorcontractmonth",
    ],
    "days": [r"dte|t?days|days(?:to|until|till)(?:exp|mat)[a-z]*|daysleft"],
    "kind": [
        r"(?:callput|putcall|callorput|putorcall|cp|pc)(?:flag|ind|indicator|code|type)?",
        r"(?:option|opt|contract)(?:type|typ|kind|right|side)|kind|right",
        r"type|side|flag|class|option|instrumenttype",
    ],
    "spot": [
        rf"spot{_PRICE}?|{_STOCK}(?:{_PRICE}|last|spot|value|mid|mark)+",
        rf"(?:active|current|last){_STOCK}?{_PRICE}(?<!lastprice)(?<!lastpx)|{_STOCK}close{_PRICE}?",
        r"underlying|stock|s",
    ],
    "spot_bid": [rf"{_STOCK}bid{_PRICE}?(?:eod)?"],
    "spot_ask": [rf"{_STOCK}ask{_PRICE}?(?:eod)?"],
    "date": [
        r"(?:quote|data|asof|valuation|snapshot|snap|pricing|download|fetch|observation|obs)"
        r"(?:date|datetime|day)|asof|today",
        r"date|tradedate|tradingdate|datetime",
        r"(?:quote|snapshot|download|fetch)(?:time|timestamp|readtime|unixtime)|timestamp"
        r"|(?:fetched|downloaded|retrieved)(?:at|on)",
    ],
    "root": [rf"root(?:symbol)?|{_STOCK}(?:symbol|ticker)?|(?:act)?symbol|ticker"],
    "last_trade": [r"lasttrade(?:date|time|datetime)?"],
}
_SIDE = "calls|call|puts|put|ce|pe|c|p"


class _Name(NamedTuple):
    meaning: str
    rank: int
    kind: int | None
    key: str


@dataclasses.dataclass(frozen=True)
class Side:
    """The columns of one contract in a row. `kind` is set if the header says call or put."""

    columns: dict[str, int]
    kind: int | None = None


def _plain_meanings(key: str, kind: int | None) -> list[_Name]:
    ranks = {
        meaning: [rank for rank, pattern in enumerate(patterns) if re.fullmatch(pattern, key)]
        for meaning, patterns in _NAMES.items()
    }
    return [_Name(meaning, rank[0], kind, key) for meaning, rank in ranks.items() if rank]


@functools.lru_cache(maxsize=4096)
def _meanings(name: str) -> list[_Name]:
    name = unicodedata.normalize("NFKC", name[:80]).lower()
    # Table libraries tell repeated names apart by a suffix: Bid.1, bid_x, bid_duplicated_0.
    name = re.sub(r"(\.+\d{1,2}|[_ ]\d|_[xy]|_duplicated_\d|_right|_left)$", "", name)
    # Brackets hold a unit or a time zone, unless they hold the side.
    name = re.sub(r"[(\[](calls?|puts?|c|p)[)\]]", r" \1", name)
    if re.search(r"[(\[].*(size|qty|iv|vol|%)", name[1:]):
        return []
    for text in (name, name.rpartition(".")[2]):  # The second is for details.strike_price.
        key = column_key(text)
        stem = re.sub(r"^(option|opt|contract)(?=.*(bid|ask|strike|exp))|\d+$", "", key)
        if found := _plain_meanings(stem, None):
            return [name._replace(key=key) for name in found]
        for pattern in (rf"(?P<side>{_SIDE})(?P<rest>.+)", rf"(?P<rest>.+?)(?P<side>{_SIDE})"):
            parts = re.fullmatch(pattern, stem)
            if parts and (found := _plain_meanings(parts["rest"], parse_kind(parts["side"]))):
                return [
                    name for name in found if name.meaning in ("bid", "ask", "strike", "expiry")
                ]
    return []


def _candidates(
    header: list[str], renamed: Mapping[str, str]
) -> dict[str, list[tuple[int, _Name]]]:
    """For each meaning, the columns that could have it, best first."""
    found: dict[str, list[tuple[int, _Name]]] = {}
    for column, cell in enumerate(header):
        for name in _meanings(cell) if cell else ():
            found.setdefault(name.meaning, []).append((column, name))
    for meaning, given in renamed.items():
        name = _Name(meaning, 0, None, given)
        exact = [(i, name) for i, cell in enumerate(header) if cell.casefold() == given.casefold()]
        found[meaning] = exact or [
            (i, name) for i, cell in enumerate(header) if column_key(cell) == column_key(given)
        ]
    taken = {column for meaning in renamed for column, _ in found[meaning]}
    for meaning in found.keys() - renamed.keys():
        found[meaning] = [(column, name) for column, name in found[meaning] if column not in taken]
    return {m: sorted(names, key=lambda n: n[1].rank) for m, names in found.items() if names}


def header_meanings(row: list[str], renamed: Mapping[str, str]) -> set[str]:
    """What the cells of `row` would mean if it were a header."""
    return set(_candidates(row, renamed))


def is_header(row: list[str], renamed: Mapping[str, str]) -> bool:
    """Whether the row names a bid column and an ask column."""
    if "bid" not in renamed and "bid" not in unicodedata.normalize("NFKC", "".join(row)).lower():
        return False
    found = _candidates(row, renamed)
    if "bid" not in found or "ask" not in found:
        return False
    # A title row may run "Bid, 201.6, Ask, 201.84".
    after = row[found["bid"][0][0] + 1 :][:1]
    return "strike" in found or not re.fullmatch(r"[\d.,$ ]+", "".join(after))


def _holds(meaning: str, cells: list[str]) -> bool:
    """Whether a column's cells bear out a name that vendors use for several things."""
    filled = [cell for cell in cells if cell]
    if meaning == "kind":
        return any(map(parse_kind, filled))
    if meaning == "root":
        return any(re.fullmatch(r"[$^.]?[A-Za-z][A-Za-z./\-]{0,8}\d?", cell) for cell in filled)
    if meaning == "spot":
        return any(not re.search("[A-Za-z]", cell) for cell in filled)
    return meaning not in ("expiry", "date") or any(re.search(r"\d", cell) for cell in filled)


def _pair(names: list[tuple[int, _Name]]) -> list[tuple[int, _Name]]:
    """The best column, and its twin on the other side if it has one, from left to right."""
    first, name = names[0]
    twins = [
        (column, other)
        for column, other in names[1:]
        if (
            other.kind == -name.kind
            if name.kind
            else other.key.rstrip("12") == name.key.rstrip("12")
        )
    ]
    return sorted([(first, name), *twins[:1]])


def _banner(rows: list[list[str]]) -> int | None:
    """The kind on the left, if some row labels both halves: "Calls,,,,Puts"."""
    for row in rows:
        labels = [parse_kind(cell) for cell in row if len(cell) > 2]
        if len(kinds := list(dict.fromkeys(filter(None, labels)))) == 2:
            return kinds[0]
    return None


def find_sides(
    header: list[str], above: list[str], sample: list[list[str]], renamed: Mapping[str, str]
) -> list[Side]:
    """The one or two contracts of each row, given the row `above` the header and some below."""
    # A name that spans two header rows is written in the upper one.
    header = [cell or "".join(above[i : i + 1]) for i, cell in enumerate(header)]
    cells = [[row[i] for row in sample if i < len(row)] for i in range(len(header))]
    found = _candidates(header, renamed)
    if "kind" not in found or not any(_holds("kind", cells[i]) for i, _ in found["kind"]):
        # Saved from a dictionary of frames, the kind has no name. Exchange codes are also C or P.
        found["kind"] = [
            (i, _Name("kind", 0, None, ""))
            for i, column in enumerate(cells)
            if 2 * sum(len(cell) > 2 and bool(parse_kind(cell)) for cell in column) > len(column)
        ]
    pairs = {}
    for meaning, names in found.items():
        if names := [(i, name) for i, name in names if _holds(meaning, cells[i])]:
            pairs[meaning] = _pair(names)
    symbols = [i for i, column in enumerate(cells) if any(map(parse_symbol, column))]

    if len(pairs["bid"]) == 1 or len(pairs["ask"]) == 1:
        columns = {meaning: pair[0][0] for meaning, pair in pairs.items()}
        return [
            Side(columns | ({"symbol": symbols[0]} if symbols else {}), pairs["bid"][0][1].kind)
        ]

    if len(symbols) == 1 and parse_kind(header[symbols[0]]):  # One side lists nothing.
        symbols = [i for i, name in enumerate(header) if len(name) > 2 and parse_kind(name)]
    if len(pairs.get("kind", ())) == 1:
        del pairs["kind"]
    left = pairs["bid"][0][1].kind or _banner([header, above])
    sides = []
    for at, kind in ((0, left), (-1, left and -left)):
        columns = {meaning: pair[at][0] for meaning, pair in pairs.items()}
        for meaning in ("bid", "ask", "strike", "expiry"):
            labelled = [i for i, name in pairs.get(meaning, ()) if kind and name.kind == kind]
            columns |= {meaning: labelled[0]} if labelled else {}
        if len(symbols) == 1:
            columns["row_symbol"] = symbols[0]
        elif symbols:
            columns["symbol"] = symbols[at]
        sides.append(Side(columns, kind))
    return sides
