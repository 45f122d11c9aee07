"""Euler for the `cir` model in NumPy on one core: f32, in place, in blocks that fit the cache.

Usage: numpy_euler.py PATHS
"""

import json
import sys
import time

import numpy as np

from moments import describe

ALPHA, KAPPA, THETA, SIGMA, RHO, V0 = 0.1, 0.29368, 0.07935, 0.11425, -0.2, 0.1
STEPS, DT = 1000, 0.01
BLOCK = 25_000


def accumulate(sums, x, square):
    np.multiply(x, x, out=square)
    sums += (x.sum(), square.sum(), np.einsum("i,i", square, x), np.einsum("i,i", square, square))


def run_block(count, random, sums):
    price, variance = np.ones(count, np.float32), np.full(count, V0, np.float32)
    spread, work, noise, radius = np.empty((4, count), np.float32)
    uniforms = np.empty((2, count), np.float32)
    for n in range(STEPS):
        # Box-Muller on NumPy's SIMD log, sin and cos beats its scalar ziggurat.
        random.random(dtype=np.float32, out=uniforms)
        np.log(np.subtract(1, uniforms[0], out=radius), out=radius)
        angle = np.multiply(uniforms[1], 2 * np.pi, out=uniforms[1])
        np.maximum(variance, 0, out=spread)
        spread *= radius
        spread *= -2 * DT
        np.sqrt(spread, out=spread)

        np.cos(angle, out=noise)
        noise *= spread
        noise += ALPHA * DT
        noise *= price
        price += noise

        # Turning the angle by acos(rho) gives the correlated normal.
        angle -= np.arccos(RHO)
        np.cos(angle, out=noise)
        noise *= spread
        noise *= SIGMA
        noise += KAPPA * THETA * DT
        variance *= 1 - KAPPA * DT
        variance += noise

        accumulate(sums[0, n], np.log(price, out=noise), work)
        accumulate(sums[1, n], np.subtract(variance, V0, out=noise), work)


def main(paths):
    start = time.perf_counter()
    random = np.random.Generator(np.random.SFC64(1))
    sums = np.zeros((2, STEPS, 4))
    for first in range(0, paths, BLOCK):
        run_block(min(BLOCK, paths - first), random, sums)
    seconds = time.perf_counter() - start
    log_price, variance = (sums / paths).tolist()
    observables = {"lnP": describe(log_price, paths), "V": describe(variance, paths, V0)}
    times = [n * DT for n in range(1, STEPS + 1)]
    print(json.dumps({"paths": paths, "seconds": seconds, "times": times, "observables": observables}))


if __name__ == "__main__":
    main(int(float(sys.argv[1])))
