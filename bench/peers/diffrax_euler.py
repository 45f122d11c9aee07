"""A benchmark peer: Euler's scheme for the `cir` model in Diffrax, on a GPU or on one core of the CPU.

It works in f32, is vectorised over blocks of paths, and prints the moments in the form of sdegpu's JSON result.

Usage: diffrax_euler.py PATHS cpu|gpu
"""

import json
import os
import sys
import time

REQUESTED_PATHS, PLATFORM = int(float(sys.argv[1])), sys.argv[2]

if PLATFORM == "cpu":
    # The benchmark divides the time by the number of cores, so XLA must be confined to one before it starts.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ["JAX_PLATFORMS"] = "cpu"

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from moments import series_from_moments

ALPHA, KAPPA, THETA, SIGMA, RHO, V0 = 0.1, 0.29368, 0.07935, 0.11425, -0.2, 0.1
STEPS, DT = 1000, 0.01
# On the CPU a block fits in the cache. On a GPU each step launches several kernels, so a block must be large enough to
# hide their latency. 2^21 paths are about ten for each thread of a large card; the number has not been tuned on one.
BLOCK = 5000 if PLATFORM == "cpu" else min(2**21, REQUESTED_PATHS)


def drift(t, y, args):
    price, variance = y
    return jnp.stack([ALPHA * price, KAPPA * (THETA - variance)])


def diffusion(t, y, args):
    price, variance = y
    volatility = jnp.sqrt(jnp.maximum(variance, 0))
    return jnp.stack([price * volatility, SIGMA * volatility])


class CorrelatedTerm(diffrax.ControlTerm):
    """Multiplies each state's volatility by its own correlated noise, which avoids building a diffusion matrix."""

    def prod(self, volatilities, control):
        return volatilities * jnp.stack([control[0], RHO * control[0] + (1 - RHO**2) ** 0.5 * control[1]])


def power_sums(t, y, args):
    """Returns the sums over a block of the first four powers of log(price) and of variance - V0."""
    x = jnp.stack([jnp.log(y[0]), y[1] - V0])
    square = x * x
    return jnp.stack([part.sum(axis=1) for part in (x, square, square * x, square * square)], axis=1)


@jax.jit
def run_block(key):
    """Solves a block of paths as one large system, so that each step saves only sums and no path is stored."""
    noise = diffrax.UnsafeBrownianPath(shape=(2, BLOCK), key=key, levy_area=diffrax.BrownianIncrement)
    terms = diffrax.MultiTerm(diffrax.ODETerm(drift), CorrelatedTerm(diffusion, noise))
    start = jnp.stack([jnp.ones(BLOCK), jnp.full(BLOCK, V0)])
    return diffrax.diffeqsolve(
        terms,
        diffrax.Euler(),
        0,
        STEPS * DT,
        None,
        start,
        saveat=diffrax.SaveAt(steps=True, fn=power_sums),
        stepsize_controller=diffrax.StepTo(jnp.linspace(0, STEPS * DT, STEPS + 1)),
        adjoint=diffrax.DirectAdjoint(),
        max_steps=STEPS,
    ).ys


def main():
    """Runs the requested number of paths, rounded up to whole blocks. The time excludes compilation."""
    device = jax.devices(PLATFORM)[0]
    keys = jax.random.split(jax.random.key(1), -(-REQUESTED_PATHS // BLOCK))
    compiled = run_block.lower(keys[0]).compile()
    start = time.perf_counter()
    sums = sum(np.asarray(compiled(key), np.float64) for key in keys)
    seconds = time.perf_counter() - start
    paths = BLOCK * len(keys)
    log_price, variance = (sums / paths).swapaxes(0, 1).tolist()
    observables = {"lnP": series_from_moments(log_price, paths), "V": series_from_moments(variance, paths, V0)}
    times = [n * DT for n in range(1, STEPS + 1)]
    answer = {"paths": paths, "seconds": seconds, "times": times, "observables": observables}
    if PLATFORM == "gpu":
        answer["gpu"] = device.device_kind
    print(json.dumps(answer))


if __name__ == "__main__":
    main()
