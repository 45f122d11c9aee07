"""The entries of test/cases/reference/cases.json."""

from pathlib import Path
from types import SimpleNamespace

import yaml

FOLDER = Path(__file__).resolve().parents[3] / "test/cases/reference"


def bundled(name):
    return f"../../../models/{name}.yaml"


def parameters(file, **changes):
    """The numbers in a model file, with `lambda` as `rate` and the end as `T`."""
    model = yaml.safe_load((FOLDER / file).read_text(encoding="utf-8"))
    values = {"rate" if name == "lambda" else name: float(value) for name, value in model.get("parameters", {}).items()}
    return SimpleNamespace(**{"q": 0.0, "T": model["time"].get("end"), **values, **changes})


def expect(observable, time, value, of="mean", **more):
    return {"of": of, "observable": observable, "time": time, "value": float(f"{value:.10g}"), **more}


def spread(observable, time, mean, variance, kurtosis):
    """A mean and a variance; the kurtosis gives the variance its standard error."""
    return [expect(observable, time, mean), expect(observable, time, variance, "variance", kurtosis=round(kurtosis, 2))]


def case(file, source, expected, *flags, paths=100_000):
    return {"file": file, "args": ["--paths", str(paths), *flags], "source": source, "expect": expected}
