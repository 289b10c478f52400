"""Times one small fit from Python beside `curve_fit`. It needs the package installed: `pip install . scipy`."""

import time
from collections.abc import Callable

import numpy as np
import raphson
from scipy.optimize import curve_fit

from peers.common import Array

SEED, FITS, POINTS = 1690, 1000, 50
START = {"a": 1.0, "k": 1.0, "c": 0.0}
MODEL = "var a = 1, k = 1, c  fit d.y ~ a*exp(-k*d.t) + c"


def decay(t: Array, a: float, k: float, c: float) -> Array:
    return a * np.exp(-k * t) + c


def main() -> None:
    rng, t = np.random.default_rng(SEED), np.linspace(0, 4, POINTS)
    tables = [{"t": t, "y": decay(t, 2.5, 1.3, 0.5) + rng.normal(0, 0.1, POINTS)} for _ in range(FITS)]
    model = raphson.Model(MODEL, data={"d": tables[0]})
    contenders: dict[str, Callable[[dict[str, Array]], float]] = {
        "curve_fit": lambda own: curve_fit(decay, own["t"], own["y"], list(START.values()))[0][1],
        "compiling included": lambda own: raphson.solve(MODEL, data={"d": own})["k"],
        "again, Model.solve": lambda own: model.solve(data={"d": own})["k"],
        "again, fit": lambda own: raphson.fit("y ~ a*exp(-k*t) + c", own, start=START)["k"],
    }
    seconds = np.empty((FITS, len(contenders)))
    for table, row in zip(tables, seconds):
        rates = []
        for k, contender in enumerate(contenders.values()):
            began = time.perf_counter()
            rates.append(contender(table))
            row[k] = time.perf_counter() - began
        np.testing.assert_allclose(rates, rates[0], rtol=1e-4)
    medians = np.median(seconds, axis=0)
    for name, own in zip(contenders, medians):
        print(f"{name:20} {1e6 * own:6.0f} µs {own / medians[0]:6.2f} of curve_fit's")


if __name__ == "__main__":
    main()
