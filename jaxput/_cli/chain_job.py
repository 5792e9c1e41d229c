"""The work of `jaxput chain`: from flags to a fit, and from the fit to files and a summary."""

import io
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

import jaxput
from jaxput import plots
from jaxput._cli.display import progress_bar
from jaxput._cli.flags import ACCURACIES
from jaxput._cli.jobs import number_columns
from jaxput._cli.messages import printable
from jaxput._cli.runtime import start_jax
from jaxput._files import chain_output
from jaxput._files.chain import Chain, Given
from jaxput._files.chain_symbols import CALL, PUT, parse_kind
from jaxput._files.dates import parse_date
from jaxput._files.errors import InputError, note, shown
from jaxput._files.fields import parse_mapping
from jaxput._files.market import read_curves
from jaxput._files.numbers import parse_number
from jaxput._files.schedules import dividend_times, parse_dividends
from jaxput._files.tables import ReadOptions
from jaxput._files.terms import Terms, curve_field
from jaxput._files.units import SCALES
from jaxput.calibration import ChainFit, QuoteStatus, fit_chain

_MAPPED = ("kind", "strike", "expiry", "bid", "ask", "spot", "valuation_date")
_GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho")


def check_method(method: str) -> None:
    if method not in ACCURACIES:
        raise InputError(f"--method {shown(method)} is not one of {', '.join(ACCURACIES)}")


def parse_given(
    spot: str | None,
    date: str | None,
    kind: str | None,
    expiry: str | None,
    underlying: str | None,
    mapping: Sequence[str],
    reading: ReadOptions,
) -> Given:
    """What the flags say about the file."""
    level = None if spot is None else parse_number(spot, "--spot", reading.decimal)
    if level is not None and level <= 0:
        raise InputError(f"--spot must be positive, not {shown(spot)}")
    if kind is not None and parse_kind(kind) is None:
        raise InputError(f"--kind {shown(kind)} is not put or call")
    columns = parse_mapping(mapping, _MAPPED)
    return Given(
        level,
        None if date is None else parse_date(date, "--date", reading.date_order),
        parse_kind(kind or ""),
        None if expiry is None else parse_date(expiry, "--expiry", reading.date_order),
        underlying,
        {field.removeprefix("valuation_"): column for field, column in columns.items()},
    )


def _rate(chain: Chain, rate: str | None, curve: Path | None, reading: ReadOptions) -> object:
    if rate is not None and curve is not None:
        raise InputError("pass either --rate or --curve, not both")
    if curve is not None:
        curves = tuple(read_curves(curve, reading, {}))
        if list(map(curve_field, curves)) != ["rate"]:
            raise InputError(
                f"{curve} must hold one curve, rate or discount_factor: "
                "yields and vols come from the quotes"
            )
        return Terms(curves=curves, date=chain.date).arguments()["rate"]
    if rate is None:
        raise InputError("a chain does not give the interest rate; pass --rate, as in --rate 0.04")
    value = parse_number(rate, "--rate")
    if abs(value) >= SCALES["rate"].unusual and "%" not in rate:
        raise InputError(
            f"--rate {value:g} looks like percent; write {value:g}% or {value / 100:g}"
        )
    return value


def market_terms(
    chain: Chain,
    rate: str | None,
    curve: Path | None,
    dividends: Sequence[str],
    reading: ReadOptions,
) -> dict[str, Any]:
    """The fit's arguments `spot`, `rate` and `dividends`."""
    start_jax()
    schedule = parse_dividends(dividends, reading.date_order)
    times, amounts = dividend_times(schedule, chain.date)
    if past := sum(cash > 0 for _, cash in schedule) - len(times):
        note(f"{past} of the dividends went ex on or before {chain.date}, and do not count")
    return {
        "spot": chain.spot,
        "rate": _rate(chain, rate, curve, reading),
        "dividends": jaxput.CashDividends(times, amounts) if times else None,
    }


def _contracts(chain: Chain) -> dict[str, Any]:
    """The fit's arrays. A contract with a problem keeps its place, with a strike of NaN."""
    return {
        column.name: column.to_numpy()
        for column in chain.contracts.select(
            pl.col("kind").fill_null(PUT),
            pl.when(pl.col("problem").is_null()).then("strike"),
            "bid",
            "ask",
            expiry="years",
        )
    }


def _quotes(chain: Chain, fit: ChainFit) -> pl.DataFrame:
    results = {name: getattr(fit, name) for name in ("bid_vol", "mid_vol", "ask_vol", "model_vol")}
    results["model_price"] = fit.model_price
    results |= {name: np.asarray(getattr(fit.greeks, name)) for name in _GREEKS}
    priced = np.isfinite(fit.model_price)
    years = np.where(priced, fit.expiry, 1.0)
    carry = {
        name: np.where(priced, getattr(fit.surface, name)(years), np.nan)
        for name in ("forward", "borrow")
    }
    messages = pl.Series([QuoteStatus(code).message for code in fit.status])
    return chain.contracts.select(
        pl.col("kind").replace_strict({CALL: "call", PUT: "put"}, default=None),
        "strike",
        "expiry",
        "bid",
        "ask",
        *number_columns(**results),
        pl.coalesce("problem", messages).alias("status"),
        "years",
        *number_columns(**carry),
        "symbol",
        "row",
    )


def _picture(name: str, chain: Chain, fit: ChainFit) -> bytes:
    figure, png = Figure(layout="constrained"), io.BytesIO()
    getattr(plots, name)(fit, date=chain.date, figure=figure)
    figure.suptitle(_heading(chain), parse_math=False)
    figure.savefig(png, format="png", dpi=110)
    return png.getvalue()


def _heading(chain: Chain) -> str:
    return printable(f"{(chain.underlying or 'Chain')[:20]} on {chain.date}, spot {chain.spot:g}")


def _summary(chain: Chain, fit: ChainFit, quotes: pl.DataFrame, folder: Path) -> str:
    summary, check = fit.summary, fit.summary.arbitrage

    def points(vol: float) -> str:
        return "not measured" if math.isnan(vol) else f"{100 * vol:.2f} vol points (median)"

    fitted = f"{summary.fitted:,} of {quotes.height:,} contracts, over {summary.expiries} expiries"
    inside = f"{summary.inside_spread:.1%} of {summary.out_of_the_money:,}"
    found = f"{check.butterfly} butterfly and {check.calendar} calendar violations"
    lines = {
        "fitted": fitted,
        "inside the spread": f"{inside} two-sided out-of-the-money quotes"
        if summary.out_of_the_money
        else "no two-sided out-of-the-money quotes",
        "model to mid": points(summary.vol_error),
        "call-put gap": points(summary.call_put_gap),
        "static arbitrage": f"{'none' if check.free else found} at {check.points:,} grid points",
    }
    text = [_heading(chain), *(f"  {label:<19}{value}" for label, value in lines.items())]
    left_out = quotes.filter(fit.status != QuoteStatus.OK)["status"].value_counts()
    if left_out.height:
        text.append("Left out of the fit")
        causes = left_out.sort("count", "status", descending=[True, False])
        text += [f"  {count:>6,}  {cause}" for cause, count in causes.iter_rows()]
    names = (chain_output.QUOTES, chain_output.SURFACE, *chain_output.PICTURES.values())
    return "\n".join([*text, printable(f"Written to {folder}: {', '.join(names)}")])


def fit_and_write(
    chain: Chain, market: dict[str, Any], method: str, folder: Path, inputs: Sequence[Path]
) -> None:
    """Fit the chain, write the folder, and print the summary."""
    with progress_bar(True) as update, warnings.catch_warnings():
        # Each quote's status says more than a warning about the first of them.
        warnings.simplefilter("ignore", jaxput.PricingWarning)
        try:
            fit = fit_chain(
                **_contracts(chain),
                **market,
                method=method,
                progress=lambda stage: update(description=stage),
            )
        except ValueError as error:
            raise InputError(f"{inputs[0]}: {error}") from None
        update(description="implied vols and Greeks")
        quotes = _quotes(chain, fit)
        update(description="pictures")
        files = {file: _picture(name, chain, fit) for name, file in chain_output.PICTURES.items()}
        files[chain_output.SURFACE] = fit.surface.to_json().encode()
        summary = _summary(chain, fit, quotes, folder)
        chain_output.write_folder(folder, quotes, files, inputs)
    for remark in fit.summary.notes:
        note(remark)
    print(summary)
