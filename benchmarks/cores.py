"""The library on every core against one. Run as `python -m benchmarks.cores`."""

import os
import subprocess
import sys

import jax

import jaxput
from benchmarks.pricing import book
from benchmarks.timing import print_table, seconds, use_one_core


def measure(cores):
    if cores == 1:
        use_one_core()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", cores)
    options = book(50)
    print(seconds(lambda: jaxput.price(**options), repeats=10))


def main():
    cores = os.cpu_count()
    one, every = (
        float(subprocess.check_output([sys.executable, "-m", __spec__.name, str(count)]))
        for count in (1, cores)
    )
    print_table(
        ["300,000 options", "One core, s", f"{cores} cores, s", "Speed-up"],
        [["`price`", f"{one:.2f}", f"{every:.2f}", f"{one / every:.2f}×"]],
    )


if __name__ == "__main__":
    measure(int(sys.argv[1])) if sys.argv[1:] else main()
