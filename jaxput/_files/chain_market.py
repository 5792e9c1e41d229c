"""What holds for a whole chain: its underlying, its date and its spot."""

import datetime
import re
from collections.abc import Sequence

import polars as pl

from jaxput._files.errors import InputError, note, shown

# Dividends, carry and a stale close move put-call parity by far less than this share of the spot.
_SPOT_TOLERANCE = 0.15


def _listed(values: Sequence[object]) -> str:
    return ", ".join(map(shown, values[:5])) + (" and more" if len(values) > 5 else "")


def _keep(contracts: pl.DataFrame, wanted: pl.Expr, what: str) -> pl.DataFrame:
    kept = contracts.filter(wanted.fill_null(True))
    if kept.height < contracts.height:
        note(f"{contracts.height - kept.height:,} contracts of other {what} were passed over")
    return kept


def one_underlying(
    contracts: pl.DataFrame, chosen: str | None, name: str
) -> tuple[pl.DataFrame, str | None]:
    """The contracts on one underlying, with adjusted ones marked, and its ticker if known."""
    counts = contracts["root"].drop_nulls().value_counts().sort("count", "root", descending=True)
    roots = counts["root"].to_list()
    # A digit marks a contract adjusted for a split or merger (AAPL1), and W a weekly (SPXW).
    family = {root: re.sub(r"(?<=[A-Z])\d$", "", root) for root in roots}
    family = {
        root: base[:-1] if base[-1] in "WP" and base[:-1] in roots else base
        for root, base in family.items()
    }
    names = list(dict.fromkeys(family.values()))
    if not names:
        return contracts, chosen
    ticker = family.get(chosen.upper(), chosen.upper()) if chosen else names[0]
    if ticker not in names:
        raise InputError(
            f"--underlying {shown(chosen)} is not in {name}, which has {_listed(names)}"
        )
    strays = sum(count for root, count in counts.iter_rows() if family[root] != ticker)
    if not chosen and strays > max(2, contracts.height // 100):
        raise InputError(f"{name} has chains of {_listed(names)}; choose one with --underlying")
    ours = [root for root in roots if family[root] == ticker]
    if chosen:
        contracts = _keep(contracts, pl.col("root").is_in(ours), "underlyings")
    standard = [root for root in ours if not root[-1].isdigit()] or ours[:1]
    foreign = pl.when(~pl.col("root").is_in(ours)).then(pl.lit("another underlying"))
    adjusted = pl.when(~pl.col("root").is_in(standard)).then(pl.lit("adjusted contract"))
    return contracts.with_columns(problem=pl.coalesce("problem", foreign, adjusted)), ticker


def one_date(
    contracts: pl.DataFrame, chosen: datetime.date | None, titled: datetime.date | None, name: str
) -> tuple[pl.DataFrame, datetime.date]:
    """The contracts quoted on one day, and that day."""
    dated = contracts.drop_nulls("date")
    days = dated["date"].unique().sort().to_list()
    key = ["kind", "half", "strike", "expiry", "root"]
    # Otherwise several dates are only the days on which each quote last moved.
    is_history = dated.n_unique([*key, "date"]) > 1.1 * dated.n_unique(key)
    if is_history:
        if chosen not in days:
            raise InputError(
                f"{name} has quotes of {len(days)} days, from {days[0]} to {days[-1]}; "
                "choose one of them with --date"
            )
        contracts = _keep(contracts, pl.col("date") == chosen, "days")
    if chosen:
        return contracts, chosen
    date = days[-1] if days else titled
    if len(days) > 1 and titled and titled > days[-1]:
        date = titled
    if others := {*days, titled} - {date, None}:
        note(
            f"the quotes are taken as of {date}, though the file also has "
            f"{_listed(sorted(others, key=str))}; --date names another day"
        )
    if date is None:
        latest = contracts["last_trade"].max()
        hint = f" (its latest trade was on {latest!s})" if latest else ""
        raise InputError(
            f"{name} does not give the date of its quotes; pass --date YYYY-MM-DD{hint}"
        )
    if date.weekday() >= 5:
        friday = date - datetime.timedelta(date.weekday() - 4)
        note(
            f"the file is dated {date}, a {date:%A}. If its quotes are Friday's, "
            f"pass --date {friday}: the vols of short expiries depend on it"
        )
    return contracts, date


def parity_level(contracts: pl.DataFrame, date: datetime.date) -> float | None:
    """Roughly the spot: strike + call − put, near the money at the first expiry that has both."""
    quoted = contracts.filter(
        pl.col("problem").is_null(),
        pl.col("expiry") > date,
        pl.col("bid") > 0,
        pl.col("ask") >= pl.col("bid"),
    ).select("kind", "expiry", "strike", mid=(pl.col("bid") + pl.col("ask")) / 2)
    calls, puts = (quoted.filter(kind=kind).unique(["expiry", "strike"]) for kind in (1, -1))
    pairs = calls.join(puts, on=["expiry", "strike"]).filter(
        pl.col("expiry") == pl.col("expiry").min()
    )
    gap = pl.col("mid") - pl.col("mid_right")
    return pairs.sort(gap.abs()).head(3).select((pl.col("strike") + gap).median()).item()


def find_spot(
    contracts: pl.DataFrame,
    date: datetime.date,
    chosen: float | None,
    titled: list[tuple[int, float]],
    name: str,
) -> float:
    """The spot: the user's, a column's, or the best of the `titled` (rank, number) pairs.

    A number from the file must agree with the quotes, since a title row holds many numbers.
    """
    level = parity_level(contracts, date)

    def fits(spot: float) -> bool:
        return level is None or abs(level - spot) <= _SPOT_TOLERANCE * spot

    hint = "" if level is None else f" (the quotes suggest about {level:.5g})"
    if chosen is not None:
        if not fits(chosen):
            note(f"--spot {chosen:g} is far from the market{hint}")
        return chosen
    column = contracts.filter(pl.col("spot") > 0, pl.col("spot").is_finite())["spot"].sort()
    candidates = [(0, column[len(column) // 2])] if len(column) else []
    candidates += sorted(titled, key=lambda candidate: candidate[0])
    for rank, spot in candidates:
        if spot > 0 and fits(spot) and (rank < 2 or level is not None):
            if rank == 2:
                note(f"{spot:g}, from the title rows, was taken as the spot; --spot names another")
            return spot
    if candidates and candidates[0][0] < 2:
        raise InputError(
            f"the spot {candidates[0][1]:g} in {name} does not fit its quotes; pass --spot{hint}"
        )
    raise InputError(f"{name} does not give the price of the underlying; pass --spot{hint}")
