"""Helpers that build the entries of test/cases/reference/cases.json. See write_cases.py."""

from pathlib import Path
from types import SimpleNamespace

import yaml

FOLDER = Path(__file__).resolve().parents[3] / "test/cases/reference"


def bundled(name):
    """Returns the path of a model in models/, relative to the folder of the cases."""
    return f"../../../models/{name}.yaml"


def parameters(file, **changes):
    """Returns a model file's parameters as attributes, with `changes` applied.

    `lambda` is renamed `rate`, because it is a Python keyword. `T` is the end time, and the dividend yield `q`
    defaults to 0.
    """
    model = yaml.safe_load((FOLDER / file).read_text(encoding="utf-8"))
    values = {"rate" if name == "lambda" else name: float(value) for name, value in model.get("parameters", {}).items()}
    return SimpleNamespace(**{"q": 0.0, "T": model["time"].get("end"), **values, **changes})


def expect(observable, time, value, of="mean", **extra_fields):
    """Returns the entry that states the exact value of one statistic at one time."""
    return {"of": of, "observable": observable, "time": time, "value": float(f"{value:.10g}"), **extra_fields}


def expect_moments(observable, time, mean, variance, kurtosis):
    """Returns the entries for a mean and a variance. The tests derive the variance's standard error from the
    kurtosis.
    """
    return [expect(observable, time, mean), expect(observable, time, variance, "variance", kurtosis=round(kurtosis, 2))]


def case(file, source, expected, *flags, paths=100_000):
    """Returns a test case: a model file, its flags, the source of its exact values, and those values."""
    return {"file": file, "args": ["--paths", str(paths), *flags], "source": source, "expect": expected}
