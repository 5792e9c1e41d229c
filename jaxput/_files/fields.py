"""Which column of a table holds which argument."""

from collections.abc import Collection, Mapping

from jaxput._files.errors import InputError, note, shown
from jaxput._files.tables import Table, column_key

# Other names that are understood. Unlike the argument's own name, they give way to a flag.
OTHER_NAMES = {
    "spot": "spotprice underlyingprice stockprice underlyinglast s s0",
    "strike": "strikeprice exerciseprice k",
    "expiry": "expiration expirationdate expirydate maturity maturitydate timetoexpiry t",
    "rate": "interestrate riskfreerate r",
    "vol": "volatility sigma impliedvol impliedvolatility iv",
    "dividend_yield": "divyield yield q",
    "kind": "type optiontype putcall callput putorcall callorput cp pc cpflag right",
    "price": "optionprice marketprice premium mid",
    "valuation_date": "date asof asofdate pricingdate quotedate",
    "underlying": "ticker symbol stock root",
    "dividends": "",
    "exercise": "exercisestyle exercisetype style",
    "quantity": "qty position",
}


def flag_for(field: str) -> str:
    return "--date" if field == "valuation_date" else "--" + field.replace("_", "-")


def field_named(name: str, fields: Collection[str], flag: str) -> str:
    """The field that a user means by `name` in the value of `flag`."""
    key = "valuationdate" if column_key(name) == "date" else column_key(name)
    for field in fields:
        if column_key(field) == key:
            return field
    raise InputError(f"{flag}: {shown(name)} is not one of {', '.join(fields)}")


def parse_mapping(entries: Collection[str], fields: Collection[str]) -> dict[str, str]:
    """The field and column of each ARGUMENT=COLUMN. No column means that the book has none."""
    mapping = {}
    for entry in entries:
        name, equals, column = (part.strip() for part in entry.partition("="))
        if not equals:
            raise InputError(f"--map {shown(entry)} is not ARGUMENT=COLUMN, as in --map vol=IV")
        own = set(map(column_key, fields))
        if column_key(name) not in own | {"date"} and column_key(column) in own:
            raise InputError(f"--map takes ARGUMENT=COLUMN: write --map {column}={name}")
        mapping[field_named(name, fields, "--map")] = column
    return mapping


def known_keys(names: Mapping[str, str]) -> set[str]:
    """The keys by which a header is recognised, given each field's other names."""
    return {key for field, others in names.items() for key in (column_key(field), *others.split())}


def list_columns(table: Table) -> str:
    more = ", ..." if len(table.columns) > 30 else ""
    return ", ".join(map(shown, table.columns[:30])) + more


def columns_keyed(table: Table, keys: Collection[str]) -> list[str]:
    """The columns whose names have one of these keys, repeated names included."""
    found = [column for column in table.columns if column_key(column) in keys]
    return found + [f"{column}_2" for column in found if f"{column}_2" in table.columns]


def _mapped(table: Table, field: str, column: str) -> str:
    if column in table.columns:
        return column
    found = [name for name in table.columns if column_key(name) == column_key(column)]
    if len(found) != 1:
        raise InputError(
            f"--map {field}={column}: {table.name} has no column {shown(column)}; "
            f"its columns are {list_columns(table)}"
        )
    return found[0]


def choose_columns(
    table: Table, fields: Collection[str], mapping: Mapping[str, str], given: Collection[str]
) -> dict[str, str]:
    """The column of each field that has one. `given` are the fields that have a value already."""
    chosen = {field: _mapped(table, field, name) for field, name in mapping.items() if name}
    for field in fields:
        if field in mapping:
            continue
        own = columns_keyed(table, [column_key(field)])
        other = [] if field in given else columns_keyed(table, OTHER_NAMES[field].split())
        found = [column for column in own or other if column not in chosen.values()]
        if len(found) > 1:
            raise InputError(
                f"{table.name}: {field} could be column {' or '.join(map(shown, found))}; "
                f"choose one, as in --map {shown(f'{field}={found[0]}')}"
            )
        if found:
            chosen[field] = found[0]
            if not own:
                note(f"{field} is read from column {shown(found[0])}")
    return chosen
