"""Where a paper's module sends its tables and figures."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from reproduction.printed import Entry


class Report:
    """Markdown, printed as it comes and kept in `report.md`, with the figures beside it.

    `quick` asks a module to leave out the meshes that take more than a few seconds.
    """

    def __init__(self, folder: Path, quick: bool = False):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.quick = folder, quick
        self.misses: list[str] = []
        self._page = folder / "report.md"
        self._page.write_text("", encoding="utf-8")

    def text(self, paragraph: str) -> None:
        """Add a paragraph or a heading."""
        print(paragraph + "\n", flush=True)
        with self._page.open("a", encoding="utf-8") as page:
            page.write(paragraph + "\n\n")

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Add any table. Format its numbers first."""
        cells = [list(header), *([str(cell) for cell in row] for row in rows)]
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
        self.text(f"## {title}\n\n" + "\n".join(lines))

    def compare(self, title: str, results: Iterable[tuple[Entry, float | None]]) -> None:
        """Add printed, ours and true side by side. Ours is None where we compute nothing."""
        header = ("Entry", "Quantity", "Printed", "Ours", "True", "Ours − printed", "Verdict")
        self.table(title, header, (self._row(entry, ours) for entry, ours in results))

    def check(self, what: str, passed: bool) -> str:
        """The verdict for a table's cell. The command fails if any check does."""
        if not passed:
            self.misses.append(what)
        return "ok" if passed else "MISSED"

    @contextlib.contextmanager
    def figure(self, name: str, caption: str, size: tuple = (10, 4)) -> Iterator[Figure]:
        """Yield an empty figure, then save it as `name`.png."""
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        figure.suptitle(caption)
        figure.savefig(self.folder / f"{name}.png", dpi=120)
        self.text(f"![{caption}]({name}.png)")

    def _row(self, entry: Entry, ours: float | None) -> list[str]:
        quantity = entry.quantity.replace("_", " ")
        quantity += f" at {entry.spot:g}" if entry.spot else ""
        quantity += f", T = {entry.expiry:g}" if entry.expiry else ""
        gap, verdict = "", ""
        if ours is not None and entry.printed is not None:
            difference = float(ours) - entry.printed
            gap = f"{difference:+.1e}"
            if tolerance := entry.same_mesh_tolerance or entry.tolerance:
                passed = abs(difference) <= tolerance
                verdict = self.check(f"{entry.paper}: {entry.item}, {quantity}", passed)
                verdict += f" (±{tolerance:g})"
        return [
            entry.item,
            quantity,
            "" if entry.printed is None else f"{entry.printed:.10g}",
            "" if ours is None else f"{float(ours):.6f}",
            f"{entry.true:.6f}",
            gap,
            "; ".join(filter(None, (verdict, entry.remark))),
        ]
