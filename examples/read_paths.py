"""Loads a file of paths with NumPy, and prints the mean of each observable at the last output time.

    npx sdegpu paths black-scholes --paths 1e5 --index 0:99999 --every 0.01 --out paths.npy
    python3 examples/read_paths.py paths.npy
"""

import sys

import numpy as np

# Memory mapping reads only the parts of the file that are used, so the file may be larger than the memory.
paths = np.load(sys.argv[1], mmap_mode="r")
count, outputs, observables = paths.shape
print(f"{count} paths of {outputs} outputs")
# A GPU gives single precision, so the values are converted before they are summed.
final_values = paths[:, -1, :].astype(np.float64)
means = final_values.mean(axis=0)
standard_errors = final_values.std(axis=0, ddof=1) / np.sqrt(count)
for column, (mean, standard_error) in enumerate(zip(means, standard_errors)):
    print(f"observable {column} {mean:.8f} +- {standard_error:.8f}")
