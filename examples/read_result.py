"""Reads a result from Python, with the standard library alone.

    npx sdegpu run black-scholes --format json | python3 examples/read_result.py
"""

import json
import sys

result = json.load(sys.stdin)
print(f"{result['model']} at t = {result['times'][-1]}, from {result['paths']} paths")
for name, series in result["observables"].items():
    print(f"{name} {series['mean'][-1]:.4f} +- {series['meanError'][-1]:.4f}")
