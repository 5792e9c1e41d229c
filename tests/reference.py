"""The reference tables in `data/`, which `data/README.md` describes."""

from pathlib import Path

import pandas as pd

ARGUMENTS = ("spot", "strike", "expiry", "rate", "vol", "dividend_yield", "kind")


def table(name):
    return pd.read_csv(Path(__file__).parent / "data" / f"{name}.csv")


def arguments(rows):
    """The keyword arguments that price these rows."""
    return {name: rows[name].to_numpy() for name in ARGUMENTS}
