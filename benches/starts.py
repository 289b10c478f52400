"""How often a fit with no start is as good as one started at the truth: raphson against curve_fit.

    python benches/starts.py RAPHSON [DRAWS] [SEED]

The curves are those of tests/fixtures/curves.tsv. Needs NumPy and SciPy, which benches/setup installs.
"""

import json
import math
import statistics
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special

CURVES = Path(__file__).parent.parent / "tests" / "fixtures" / "curves.tsv"
NAMES = {name: getattr(np, name) for name in ["exp", "log", "sin", "cos", "tanh", "pi"]}
NAMES |= {"erf": special.erf, "min": np.minimum, "max": np.maximum}
# A sum of squares within this share of the reference is as low.
AS_LOW = 1e-4


def true_value(kind: str, span: float, height: float, random: np.random.Generator) -> float:
    def between(low: float, high: float) -> float:
        return float(low * (high / low) ** random.random())

    sign = float(random.choice([-1, 1]))
    long, short, cycles = span * between(0.05, 0.5), span * between(0.015, 0.08), between(2, 12)
    return {
        "height": sign * height * between(0.5, 2),
        "size": height * between(0.5, 2),
        "offset": sign * height * between(0.1, 5),
        "slope": sign * height * between(0.5, 2) / span,
        "long": long,
        "short": short,
        "slow": 1 / long,
        "fast": 1 / short,
        "place": span * random.uniform(0.2, 0.8),
        "waves": math.tau * cycles / span,
        "period": span / cycles,
        "angle": random.uniform(-math.pi, math.pi),
        "power": between(0.4, 3),
    }[kind]


def as_function(formula: str, names: list[str]) -> Callable[..., Any]:
    code = compile(formula.replace("^", "**"), "<curve>", "eval")
    return lambda x, *values: eval(code, {**NAMES, "x": x, **dict(zip(names, values, strict=True))})


def scipy_squares(curve: Callable[..., Any], x: Any, y: Any, start: list[float]) -> float:
    try:
        values = optimize.curve_fit(curve, x, y, p0=start)[0]
    except RuntimeError:
        return math.inf
    return float(np.sum((curve(x, *values) - y) ** 2))


def main() -> None:
    raphson = sys.argv[1]
    draws = int(sys.argv[2]) if len(sys.argv) > 2 else 20
    random = np.random.default_rng(int(sys.argv[3]) if len(sys.argv) > 3 else 0)
    warnings.simplefilter("ignore")
    reached = {"raphson": 0, "curve_fit": 0}
    seconds = []
    curves = [line.split("\t") for line in CURVES.read_text().splitlines() if not line.startswith("#")]
    for formula, described in curves * draws:
        kinds = dict(word.split(":") for word in described.split())
        span, height = 10 ** random.uniform(-4, 5), 10 ** random.uniform(-5, 6)
        truth = [true_value(kind, span, height, random) for kind in kinds.values()]
        curve = as_function(formula, list(kinds))
        x = np.linspace(0, span, int(random.integers(40, 150)))[1:]
        exact = curve(x, *truth)
        y = exact + np.ptp(exact) * 10 ** random.uniform(-3, -1.3) * random.standard_normal(len(x))
        reference = min(scipy_squares(curve, x, y, truth), float(np.sum((exact - y) ** 2))) * (1 + AS_LOW)
        model = f"param x = {x.tolist()}, y = {y.tolist()}\nvar {', '.join(kinds)}\nfit y ~ {formula}\n"
        command = [raphson, "solve", "-", "--json"]
        ran = subprocess.run(command, input=model, capture_output=True, text=True, check=False)
        result = json.loads(ran.stdout)
        seconds.append(result["seconds"]["solve"])
        reached["curve_fit"] += scipy_squares(curve, x, y, [1.0] * len(truth)) <= reference
        if result["objective"] is not None and result["objective"] <= reference:
            reached["raphson"] += 1
        else:
            excess = (result["objective"] or math.inf) / reference
            print(f"missed {formula}: {excess:.3g} times, {result['status']}, {len(result['warnings'])} warnings")
    for solver, count in reached.items():
        print(f"{solver}: {count} of {len(seconds)}")
    print(f"raphson's seconds: median {statistics.median(seconds):.3f}, most {max(seconds):.3f}")


if __name__ == "__main__":
    main()
