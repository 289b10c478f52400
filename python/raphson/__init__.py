"""Fits curves, solves equations and minimises objectives that are written as on paper.

>>> import raphson
>>> result = raphson.fit("y ~ a + b*x", {"x": [0, 1, 2], "y": [1.0, 3.1, 4.9]})
>>> round(result["b"], 2)
1.95
"""

from ._errors import ModelError
from ._model import Iteration, Model, fit, solve
from ._native import VERSION
from ._results import Result, Results

__version__ = VERSION
__all__ = ["Iteration", "Model", "ModelError", "Result", "Results", "fit", "solve"]
