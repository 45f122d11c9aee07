"""A benchmark peer: Euler's scheme for the `cir` model in NumPy, on one core.

It works in f32 and in place, on blocks of paths that fit in the cache, and prints the moments in the form of
sdegpu's JSON result.

Usage: numpy_euler.py PATHS
"""

import json
import sys
import time

import numpy as np

from moments import series_from_moments

ALPHA, KAPPA, THETA, SIGMA, RHO, V0 = 0.1, 0.29368, 0.07935, 0.11425, -0.2, 0.1
STEPS, DT = 1000, 0.01
BLOCK = 25_000


def accumulate(sums, x, square):
    """Adds the sums of the first four powers of `x` to `sums`. `square` is scratch space."""
    np.multiply(x, x, out=square)
    sums += (x.sum(), square.sum(), np.einsum("i,i", square, x), np.einsum("i,i", square, square))


def run_block(count, random, sums):
    """Simulates `count` paths, and adds their power sums to `sums[observable, step]`."""
    price, variance = np.ones(count, np.float32), np.full(count, V0, np.float32)
    amplitude, scratch, noise, log_uniform = np.empty((4, count), np.float32)
    uniforms = np.empty((2, count), np.float32)
    for n in range(STEPS):
        # The Box-Muller transform, with NumPy's SIMD log and cos, is faster than NumPy's scalar ziggurat method.
        # `amplitude` becomes the transform's radius times sqrt(variance * DT).
        random.random(dtype=np.float32, out=uniforms)
        np.log(np.subtract(1, uniforms[0], out=log_uniform), out=log_uniform)
        angle = np.multiply(uniforms[1], 2 * np.pi, out=uniforms[1])
        np.maximum(variance, 0, out=amplitude)
        amplitude *= log_uniform
        amplitude *= -2 * DT
        np.sqrt(amplitude, out=amplitude)

        np.cos(angle, out=noise)
        noise *= amplitude
        noise += ALPHA * DT
        noise *= price
        price += noise

        # Rotating the angle by acos(rho) gives a normal whose correlation with the first is rho.
        angle -= np.arccos(RHO)
        np.cos(angle, out=noise)
        noise *= amplitude
        noise *= SIGMA
        noise += KAPPA * THETA * DT
        variance *= 1 - KAPPA * DT
        variance += noise

        accumulate(sums[0, n], np.log(price, out=noise), scratch)
        accumulate(sums[1, n], np.subtract(variance, V0, out=noise), scratch)


def main(paths):
    start = time.perf_counter()
    random = np.random.Generator(np.random.SFC64(1))
    sums = np.zeros((2, STEPS, 4))
    for first in range(0, paths, BLOCK):
        run_block(min(BLOCK, paths - first), random, sums)
    seconds = time.perf_counter() - start
    log_price, variance = (sums / paths).tolist()
    observables = {"lnP": series_from_moments(log_price, paths), "V": series_from_moments(variance, paths, V0)}
    times = [n * DT for n in range(1, STEPS + 1)]
    print(json.dumps({"paths": paths, "seconds": seconds, "times": times, "observables": observables}))


if __name__ == "__main__":
    main(int(float(sys.argv[1])))
