"""Reads a JSON result in Python, and prints each observable's last mean with its standard error.

    npx sdegpu run black-scholes --format json | python3 examples/read_result.py
"""

import json
import sys

result = json.load(sys.stdin)
print(f"{result['model']} at t = {result['times'][-1]}, from {result['paths']} paths")
# Each series has one entry for each of result["times"].
for name, series in result["observables"].items():
    print(f"{name} {series['mean'][-1]:.4f} +- {series['meanError'][-1]:.4f}")
