"""The library on every core against one. Run as `python -m benchmarks.cores`."""

import os
import subprocess
import sys
import warnings

import jax

import jaxput
from benchmarks.pricing import book
from benchmarks.timing import print_table, seconds, use_one_core


def measure(cores):
    if cores == 1:
        use_one_core()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", cores)
    warnings.simplefilter("ignore", jaxput.PricingWarning)
    options = book(50)
    prices = jaxput.price(**options)
    quotes = {name: column for name, column in options.items() if name != "vol"}
    print(seconds(lambda: jaxput.price(**options)))
    print(seconds(lambda: jaxput.greeks(**options)))
    print(seconds(lambda: jaxput.implied_vol(prices, **quotes)))


def main():
    cores = os.cpu_count()
    one, every = (
        map(float, subprocess.check_output([sys.executable, "-m", __spec__.name, str(n)]).split())
        for n in (1, cores)
    )
    rows = zip(("`price`", "`greeks`", "`implied_vol`"), one, every, strict=True)
    print_table(
        ["300,000 options", "One core, s", f"{cores} cores, s", "Speed-up"],
        ((name, f"{a:.2f}", f"{b:.2f}", f"{a / b:.2f}×") for name, a, b in rows),
    )


if __name__ == "__main__":
    measure(int(sys.argv[1])) if sys.argv[1:] else main()
