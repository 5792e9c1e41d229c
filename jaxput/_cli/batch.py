"""Running a job over a book: read, price and write, a batch at a time and all three at once."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl
import typer

import jaxput
from jaxput._cli import cluster as clusters
from jaxput._cli.cluster import Cluster
from jaxput._cli.display import Preview, Summary, progress_bar, show_one
from jaxput._cli.flags import ACCURACIES, SOLVERS, BookFlags
from jaxput._cli.messages import complain, say
from jaxput._cli.runtime import start_jax
from jaxput._files.cells.tables import read_options
from jaxput._files.contracts.layout import Request
from jaxput._files.contracts.market import read_market
from jaxput._files.errors import InputError, shown
from jaxput._files.output.tables import check_table_output, is_parquet, table_writer
from jaxput.tables._evaluation import Unmodelled, batch_rows, evaluator
from jaxput.tables._jobs import OK, Job, make_room
from jaxput.tables._terms import Contracts, batches


def choose_method(name: str) -> Any:
    """The `method` argument for a name, in any case and with or without hyphens."""
    key = re.sub(r"[-_ ]", "", name).lower()
    if key in ACCURACIES:
        return key
    for solver in SOLVERS.values():
        if key == solver.lower():
            return getattr(jaxput, solver)()
    raise InputError(f"--method {shown(name)} is not one of {', '.join([*ACCURACIES, *SOLVERS])}")


def _request(job: Job, flags: BookFlags, own: dict[str, str | None]) -> Request:
    values = {field: own.get(field, getattr(flags, field, None)) for field in job.fields}
    values["valuation_date"] = flags.date
    spots = dict(entry.rpartition("=")[::2] for entry in flags.spot or ())
    values["spot"] = spots.pop("", None)
    given = {field: text for field, text in values.items() if text is not None}
    options = read_options(
        flags.encoding, flags.sheet, flags.decimal, flags.date_order, flags.time_zone
    )
    market = read_market(
        job.fields,
        given,
        options,
        units=flags.units or (),
        dividends=flags.dividend or (),
        dividend_file=flags.dividend_file,
        curve_files=flags.curve or (),
        exercise=flags.exercise,
        futures=flags.futures,
        dividend_model=flags.dividend_model.lower(),
    )
    mapping, units = flags.mapping or (), flags.units or ()
    return Request(flags.book, job.fields, given, mapping, units, market, options, spots)


def _in_flags(message: str) -> str:
    """A solver that cannot model the terms names one that can, as the library spells it."""
    for name, solver in SOLVERS.items():
        message = re.sub(rf"(method=)?(jaxput\.)?\b{solver}\b(\(\))?", f"--method {name}", message)
    return re.sub(r"method=['\"](\w+)['\"]", r"--method \1", message)


def _beside(frame: pl.DataFrame, added: pl.DataFrame, dropped: pl.Series) -> pl.DataFrame:
    """The input's rows, once for each scenario, and then the results."""
    frame = frame.rename(make_room(frame.columns, added.columns))
    if added.height > frame.height:
        rows = np.arange(frame.height).repeat(added.height // frame.height)
        frame, dropped = frame[rows], dropped[rows]
    return frame.hstack(added).filter(~dropped)


def _ahead(lots: Iterator[Contracts], pool: ThreadPoolExecutor) -> Iterator[Contracts]:
    """The batches, each read while the one before is in use."""
    coming = pool.submit(next, lots, None)
    while (batch := coming.result()) is not None:
        coming = pool.submit(next, lots, None)
        yield batch


def _run_book(job: Job, method: Any, request: Request, flags: BookFlags, cluster: Cluster) -> None:
    summary, writes = Summary(), cluster.index == 0
    preview = Preview(job.previewed) if flags.output is None and sys.stdout.isatty() else None
    with contextlib.ExitStack() as stack:
        update = stack.enter_context(progress_bar(writes))
        book = job.reader(request)
        cluster.require_same(job, flags.method, book.size)
        update(description="pricing", total=book.size)
        write: Callable[[pl.DataFrame], None] | None = preview.write if preview else None
        if writes and not preview:
            write = stack.enter_context(table_writer(flags.output, flags.inputs))
        numeric = book.numeric_columns if is_parquet(flags.output) else []
        typed = pl.selectors.by_name(numeric).cast(pl.Float64)

        def finish(results: np.ndarray, contracts: Contracts) -> None:
            added, causes = job.columns(results, contracts)
            skipped = contracts.read["skipped"]
            summary.add(causes.filter(~skipped), contracts.rows.filter(~skipped))
            if writes and write:
                dropped = skipped & (not job.keeps_skipped)
                write(_beside(contracts.frame.with_columns(typed), added, dropped))

        # Entered last, the threads end before the output is closed or removed.
        pool = stack.enter_context(ThreadPoolExecutor(2))
        written: Future[None] | None = None
        size, count = max(batch_rows() // job.scenarios, 1), 0
        evaluate = stack.enter_context(evaluator(job, method, cluster, lambda n: update(advance=n)))
        for contracts, results in evaluate(_ahead(batches(book, size), pool)):
            if written:
                written.result()
            written = pool.submit(finish, results, contracts)
            count += len(contracts.rows)
            if count > book.size:
                break
        if written:
            written.result()
        if count != book.size:
            raise InputError(f"{book.table.name} changed while it was being read")
    if writes:
        if preview:
            preview.show()
        summary.show(job.done, flags.output)
        if closing := job.closing():
            say(closing)
    cluster.leave()
    if summary.failed and (flags.strict or summary.failed == summary.rows):
        raise typer.Exit(1)


def _run_one(job: Job, method: Any, request: Request) -> None:
    with evaluator(job, method) as evaluate:
        ((contracts, results),) = evaluate(batches(job.reader(request), 1))
    added, _ = job.columns(results, contracts)
    if (status := added["status"].item()) != OK:
        complain(status)
        raise typer.Exit(1)
    show_one(added)


def run_job(job: Job, flags: BookFlags, **own: str | None) -> None:
    """Run the job on the book or the option that the flags describe. `own` are more flags."""
    if flags.output and not flags.process_id:
        check_table_output(flags.output, flags.inputs)
    request = _request(job, flags, own)
    if flags.coordinator and not flags.process_id and not (flags.book and flags.output):
        raise InputError("a cluster needs a book and --output")
    start_jax()
    cluster = clusters.join(
        flags.coordinator, flags.num_processes, flags.process_id, flags.cluster_timeout
    )
    method = choose_method(flags.method)
    try:
        if flags.book or flags.output or job.scenarios > 1:
            _run_book(job, method, request, flags, cluster)
        else:
            _run_one(job, method, request)
    except Unmodelled as error:
        raise InputError(_in_flags(str(error))) from None
