"""The numbers that the papers print, read from `printed_values.csv` (see `README.md`)."""

import csv
import functools
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp

from jaxput._model.contract import Put

PAPERS = {
    "ma": "Ma, Xiang and Jiang (2010)",
    "song": "Song, Zhang and Tian (2014)",
    "yazdani": "Yazdani, Hadizadeh and Fakoor (2023)",
    "kang": "Kang, Kim and Kwon (2008)",
    "meyer": "Meyer and van der Hoek (1994)",
}


class Entry(NamedTuple):
    """One number of a paper. An empty cell is None."""

    paper: str
    item: str
    kind: str
    spot: float | None
    strike: float
    expiry: float | None
    rate: float
    dividend_yield: float
    vol: float
    quantity: str
    printed: float | None
    true: float
    tolerance: float | None
    same_mesh_tolerance: float | None
    remark: str

    @property
    def market(self) -> dict:
        """The keyword arguments of `jaxput.exercise_boundary`; `jaxput.price` also needs spot."""
        names = ("strike", "expiry", "rate", "vol", "dividend_yield", "kind")
        return {name: getattr(self, name) for name in names}

    @property
    def put(self) -> Put:
        """The unit-strike put that a solver sees. For a call, rate and yield change places."""
        rates = (self.rate, self.dividend_yield)
        rate, dividend_yield = rates if self.kind == "put" else rates[::-1]
        return Put(*map(jnp.asarray, (self.expiry, rate, self.vol, dividend_yield)))


@functools.cache
def _all_entries() -> list[Entry]:
    words = ("paper", "item", "kind", "quantity", "remark")
    with (Path(__file__).parent / "printed_values.csv").open(encoding="utf-8") as file:
        return [
            Entry(**{k: v if k in words else float(v) if v else None for k, v in row.items()})
            for row in csv.DictReader(file)
        ]


def entries(paper: str, item: str = "") -> list[Entry]:
    """A paper's entries whose `item` starts with the given text, in file order."""
    found = [e for e in _all_entries() if e.paper == paper and e.item.startswith(item)]
    if not found:
        raise KeyError(f"no entry of {paper!r} starts with {item!r}")
    return found
