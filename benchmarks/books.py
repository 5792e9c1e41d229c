"""The command line on large books: cores, memory, file handling and start-up.

Run as `python -m benchmarks.books [--rows N] [--only-names] [--release DIR]`. It needs Linux,
to pin and measure a process.
"""

import argparse
import datetime
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import timing

ROOT = Path(__file__).parents[1]
TODAY = datetime.date(2026, 3, 18)
ONE_OPTION = ["--spot", 100, "--strike", 100, "--expiry", 1, "--rate", 0.05, "--vol", 0.25]

# A child's own peak: the figure from wait4 starts at the size of the parent that forked it.
MEASURED = """
import atexit, pathlib, re
from jaxput._cli import main
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]))
main()
"""


def write_book(path: Path, rows: int) -> Path:
    """Listed-looking options, no two of which share a boundary."""
    draw = np.random.default_rng(0)
    book = pl.DataFrame(
        {
            "id": np.arange(rows),
            "kind": pl.Series(["put", "call"]).gather(draw.integers(0, 2, rows)),
            "spot": draw.uniform(70, 130, rows).round(2),
            "strike": draw.integers(16, 25, rows) * 5.0,
            "expiry": draw.uniform(0.02, 2, rows).round(6),
            "rate": draw.uniform(0.01, 0.08, rows).round(6),
            "vol": draw.uniform(0.1, 0.6, rows).round(6),
            "dividend_yield": draw.uniform(0.005, 0.05, rows).round(6),
        }
    )
    (book.write_csv if path.suffix == ".csv" else book.write_parquet)(path)
    return path


def write_names(folder: Path, names: int = 500, each: int = 20) -> list[object]:
    """A book on many stocks, of which four in five pay quarterly. Returns its arguments."""
    draw, rows = np.random.default_rng(0), names * each
    tickers, spots = pl.Series([f"N{i:03}" for i in range(names)]), draw.uniform(20, 500, names)
    name = draw.permutation(np.arange(rows) % names)
    days = draw.choice([9, 30, 58, 93, 121, 184, 275, 366, 457, 667, 912], rows)
    vol = draw.uniform(0.18, 0.55, names)[name] * draw.uniform(0.9, 1.2, rows)
    moneyness = np.exp(0.7 * vol * np.sqrt(days / 365) * draw.normal(size=rows))
    pl.DataFrame(
        {
            "underlying": tickers.gather(name),
            "kind": pl.Series(["put", "call"]).gather(draw.integers(0, 2, rows)),
            "spot": spots[name].round(2),
            "strike": (spots[name] * moneyness).round(),
            "expiry": np.datetime64(TODAY) + days,
            "vol": vol.round(4),
        }
    ).write_csv(folder / "names.csv")
    payer = np.arange(names * 4 // 5).repeat(11)
    days = draw.integers(1, 92, names)[payer] + 91 * (np.arange(payer.size) % 11)
    pl.DataFrame(
        {
            "underlying": tickers.gather(payer),
            "ex_date": np.datetime64(TODAY) + days,
            "amount": (spots * draw.uniform(0.005, 0.045, names) / 4)[payer].round(2),
        }
    ).write_csv(folder / "dividends.csv")
    market = "--dividend-file", folder / "dividends.csv", "--rate", 0.04, "--date", TODAY
    return [folder / "names.csv", *market, "--greeks"]


def price(*arguments: object, cores: int | None = None, source: Path = ROOT) -> tuple[float, float]:
    """The seconds and peak megabytes of one `jaxput price` from `source`, start-up included."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", MEASURED, "price", *map(str, arguments)],
        capture_output=True,
        text=True,
        check=False,
        cwd=source,
    )
    seconds = time.perf_counter() - start
    os.sched_setaffinity(0, allowed)
    if done.returncode:
        sys.exit(done.stderr)
    return seconds, int(done.stdout.split()[-1]) / 1024


def start_up() -> None:
    first, second = (price(*ONE_OPTION)[0] for _ in range(2))
    timing.print_table(
        ["one option", "seconds"], [["first run", f"{first:.1f}"], ["second run", f"{second:.1f}"]]
    )


def many_names(folder: Path, release: Path | None) -> None:
    """Each source has a cache of its own, which starts empty."""
    arguments, shared = write_names(folder), os.environ["JAXPUT_CACHE_DIR"]
    sources = {"now": ROOT} | ({"release": release} if release else {})

    def seconds(name: str) -> float:
        os.environ["JAXPUT_CACHE_DIR"] = str(folder / f"cache-{name}")
        return price(*arguments, "--output", folder / f"{name}.csv", source=sources[name])[0]

    first, *later = ([seconds(name) for name in sources] for _ in range(3))
    os.environ["JAXPUT_CACHE_DIR"] = shared
    rows = {"first run": first, "later runs": np.min(later, axis=0)}
    timing.print_table(
        ["10,000 options on 500 names, with Greeks", *(f"{name}, s" for name in sources)]
        + ["speed-up"] * bool(release),
        (
            [label, *(f"{t:.1f}" for t in times)] + [f"{times[-1] / times[0]:.1f}×"] * bool(release)
            for label, times in rows.items()
        ),
    )
    price(*arguments, "--method", "precise", "--output", folder / "precise.csv")
    precise = pl.read_csv(folder / "precise.csv")

    def errors(name: str) -> list[str]:
        gap = (pl.read_csv(folder / f"{name}.csv")["price"] - precise["price"]).abs()
        gap *= 100 / precise["strike"]
        return [name, f"{(gap <= 3e-4).mean():.1%}", f"{gap.max():.1e}"]

    header = ['Against "precise", at strike 100', "within 3e-4", "worst"]
    timing.print_table(header, map(errors, sources))


def growth(folder: Path, rows: int, suffix: str) -> None:
    """Leaves the larger book in the folder."""
    output = folder / f"out{suffix}"
    small = write_book(folder / f"small{suffix}", rows // 10)
    large = write_book(folder / f"large{suffix}", rows)
    if suffix == ".parquet":
        # Fill the cache. Only the larger book may hold the rare options that need a second solver.
        price(large, "--greeks", "--output", output)
    (time_1, peak_1), (time_10, peak_10) = (
        price(book, "--greeks", "--output", output) for book in (small, large)
    )
    timing.print_table(
        [f"rows of {suffix[1:]}, with Greeks", "seconds", "peak MB"],
        [
            [f"{rows // 10:,}", f"{time_1:.1f}", f"{peak_1:.0f}"],
            [f"{rows:,}", f"{time_10:.1f}", f"{peak_10:.0f}"],
            ["ratio", f"{time_10 / time_1:.2f}", f"{peak_10 / peak_1:.2f}"],
        ],
    )


def two_cores(folder: Path, rows: int) -> None:
    if len(os.sched_getaffinity(0)) < 2:
        print("There is one core, so two cannot be measured.\n")
        return

    def row(suffix: str, *flags: str) -> list[str]:
        more = *flags, "--output", folder / f"out.{suffix}"
        for cores in (1, 2):
            price(folder / f"small.{suffix}", *more, cores=cores)
        # The shorter of two runs each, taken by turns, since a shared machine's speed drifts.
        times = [price(folder / f"large.{suffix}", *more, cores=cores)[0] for cores in (1, 2, 1, 2)]
        one, two = min(times[::2]), min(times[1::2])
        return [" ".join([suffix, *flags]), f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"]

    timing.print_table(
        [f"{rows:,} rows", "one core, s", "two cores, s", "speed-up"],
        (row(*case) for case in (("parquet", "--greeks"), ("csv", "--greeks"), ("parquet",))),
    )


def file_handling(folder: Path) -> None:
    """The command's own stages in CPU seconds, one after another instead of overlapped."""
    from jaxput._files.contracts.book import Book
    from jaxput._files.contracts.layout import Request
    from jaxput._files.output.tables import table_writer
    from jaxput.tables import _evaluation as evaluation
    from jaxput.tables import _jobs as jobs
    from jaxput.tables._terms import batches

    def stages(job: jobs.Job, path: Path) -> list[str]:
        start, pricing, writing = time.process_time(), 0.0, 0.0
        book = Book(Request(path, job.fields, {}))
        with (
            table_writer(path.with_stem("out")) as write,
            evaluation.evaluator(job, "standard") as evaluate,
        ):
            for contracts in batches(book, evaluation.batch_rows()):
                read = time.process_time()
                ((_, results),) = evaluate([contracts])
                priced = time.process_time()
                write(contracts.frame.hstack(job.columns(results, contracts)[0]))
                pricing, writing = pricing + priced - read, writing + time.process_time() - priced
        reading = time.process_time() - start - pricing - writing
        each = [f"{1e6 * seconds / book.size:.2f}" for seconds in (reading, writing, pricing)]
        return [*each, f"{(reading + writing) / pricing:.2f}"]

    table = []
    for name, job in (("price", jobs.Prices()), ("Greeks", jobs.Greeks(higher=False))):
        for suffix in ("parquet", "csv"):
            stages(job, folder / f"small.{suffix}")
            table.append([f"{name}, {suffix}", *stages(job, folder / f"small.{suffix}")])
    timing.print_table(["µs a row, one core", "read", "write", "price", "files / pricing"], table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_500_000, help="rows of the larger book")
    parser.add_argument("--only-names", action="store_true", help="time only the 500-name book")
    parser.add_argument("--release", type=Path, help="another checkout, to time on that book")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
        os.environ["JAXPUT_CACHE_DIR"] = str(folder / "cache")
        many_names(folder, chosen.release)
        if not chosen.only_names:
            start_up()
            growth(folder, chosen.rows, ".parquet")
            growth(folder, chosen.rows, ".csv")
            two_cores(folder, chosen.rows)
            timing.use_one_core()
            file_handling(folder)
    timing.print_setting()


if __name__ == "__main__":
    main()
