"""Writes test/cases/reference/cases.json. No value in it comes from a simulation.

Needs Debian's quantlib-python, python3-scipy and python3-yaml:
    /usr/bin/python3 -B bench/peers/reference/write_cases.py
"""

import json

import hard_cases
import model_cases
import quantlib_cases
from case import FOLDER

GROUPS = {"model": model_cases, "quantlib": quantlib_cases, "hard": hard_cases}

lines = [
    f'  "{prefix}-{name}": {json.dumps(entry)}'
    for prefix, group in GROUPS.items()
    for name, entry in group.cases().items()
]
(FOLDER / "cases.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
