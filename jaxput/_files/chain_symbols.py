"""Option symbols, which spell out a contract's root, expiry, kind and strike."""

import datetime
import re
from typing import NamedTuple

CALL, PUT = 1, -1

_KINDS = {
    **dict.fromkeys(["c", "call", "calls", "ce", "ca", "calloption", "calloptions"], CALL),
    **dict.fromkeys(["p", "put", "puts", "pe", "pa", "putoption", "putoptions"], PUT),
}
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]

_ROOT = r"(?:[A-Z]+:)?[.+\-$]?(?P<root>[A-Z][A-Z./]{0,6}\d??)"
_STRIKE = r"(?P<strike>\d+(?:\.\d+)?)"
_KIND = r"(?P<kind>[CP])(?:ALL|UT)?"
_YMD = r"(?P<year>(?:20)?\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_MDY = r"(?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>(?:20)?\d\d)"
_NAMED = r"(?P<month>[A-Z]{3}) (?P<day>\d\d?),? '?(?P<year>(?:20)?\d\d)"
_FORMS = [
    re.compile(form)
    for form in (
        # OCC, padded or not: AAPL251017C00250000. Brokers shorten it to .AAPL251017C250.
        rf"{_ROOT}[ \-]*{_YMD} ?{_KIND}{_STRIKE}(?:[.\-][A-Z]+)?",
        rf"{_ROOT}\|{_YMD}\|{_STRIKE}{_KIND}",  # AAPL|20251017|250.00C
        rf"{_ROOT}_(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d){_KIND}{_STRIKE}",  # AAPL_101725C250
        rf"{_ROOT} {_MDY} \$?{_STRIKE} {_KIND}",  # AAPL 10/17/2025 250.00 C
        rf"{_ROOT}(?: US)? {_MDY} {_KIND} ?\$?{_STRIKE}(?: EQUITY)?",  # AAPL 10/17/25 C250
        rf"{_ROOT} {_NAMED} \$?{_STRIKE} {_KIND}",  # AAPL Oct 17 2025 250 Call
        # CBOE until 2018: 17 Oct 250.00 (AAPL1720J250). A to L are calls and M to X puts.
        rf"\d\d [A-Z]{{3}} (?:\d\d )?{_STRIKE} \({_ROOT}(?P<year>\d\d)(?P<day>\d\d)"
        r"(?P<letter>[A-X])[\d.]+(?:-\w+)?\)",
    )
]


class Symbol(NamedTuple):
    root: str
    expiry: datetime.date
    kind: int
    strike: float


def parse_kind(text: str) -> int | None:
    """+1 for the usual spellings of a call, −1 for those of a put."""
    return _KINDS.get(re.sub(r"[\W_]+", "", text.lower()))


def _symbol(parts: dict[str, str]) -> Symbol:
    if letter := parts.get("letter"):
        is_put, month = divmod(ord(letter) - ord("A"), 12)
        month += 1
    else:
        is_put = parts["kind"] == "P"
        name = parts["month"]
        month = int(name) if name.isdigit() else _MONTHS.index(name) + 1
    expiry = datetime.date(2000 + int(parts["year"][-2:]), month, int(parts["day"]))
    in_thousandths = re.fullmatch(r"\d{8}", parts["strike"])
    strike = float(parts["strike"]) / (1000 if in_thousandths else 1)
    return Symbol(parts["root"], expiry, PUT if is_put else CALL, strike)


def parse_symbol(text: str) -> Symbol | None:
    """The contract that `text` names, if it is an option symbol."""
    if 9 <= len(text) <= 60:
        text = " ".join(text.upper().strip("' ").split())
        for form in _FORMS:
            if match := form.fullmatch(text):
                try:
                    return _symbol(match.groupdict())
                except ValueError:
                    continue
    return None
