"""Computes the bias of Andersen's quadratic-exponential (QE) scheme for one of the calls in heston_calls.py.

The benchmark uses it to give QuantLib its cheapest number of steps. Resolving the bias by simulation would take
10^8 paths. However, given the variances at both ends of a step, the scheme's log-price is normal. So its Fourier
transform follows by backward quadrature over a grid of variances, and the price follows from Lewis's formula.

Usage: quantlib_qe_bias.py CALL ERROR STEPS...

Each number of steps takes a few seconds. The columns are the variant of the scheme, the steps, the bias, and the
work (paths times steps) to reach a root-mean-square error of ERROR if the payoff's variance were 1.
"""

import sys

import numpy as np
from heston_calls import CALLS
from scipy import sparse

RATE, V0, KAPPA, THETA, SIGMA, RHO, YEARS, EXACT = CALLS[sys.argv[1]]
POINTS, MAX_VARIANCE, ERROR = 1200, 16, float(sys.argv[2])
# The grid of variances is cubic, so that it is finest near zero.
GRID = MAX_VARIANCE * np.linspace(0, 1, POINTS) ** 3


def gauss_legendre(count, low, high):
    """Returns the nodes and weights of Gauss-Legendre quadrature on [low, high]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def interpolation(values, weights):
    """Returns the matrix that maps a function on the grid to weighted sums of its cubic interpolant.

    Row i sums the interpolant at the points `values[i]` with the weights `weights[i]`.
    """
    position = np.cbrt(np.minimum(values / MAX_VARIANCE, 1)) * (POINTS - 1)
    first = np.clip(position.astype(int) - 1, 0, POINTS - 4)
    rows = np.repeat(np.arange(len(values)), values.shape[1])
    matrix = 0
    for k in range(4):
        basis = np.prod([(position - first - j) / (k - j) for j in range(4) if j != k], axis=0)
        entries = ((weights * basis).ravel(), (rows, (first + k).ravel()))
        matrix = matrix + sparse.csr_matrix(entries, (len(values), POINTS))
    return matrix


def transition(dt):
    """Returns the matrix that maps a function of the variance to its expectation after one QE step.

    With psi = variance / mean^2 of the next value, the scheme draws a scaled square of a shifted normal if psi <
    1.5, and otherwise an exponential variable with an atom at zero.
    """
    decay, v = np.exp(-KAPPA * dt), GRID[:, None]
    mean = THETA + (v - THETA) * decay
    psi = SIGMA**2 * (1 - decay) / KAPPA * (v * decay + THETA * (1 - decay) / 2) / mean**2
    x, dx = gauss_legendre(200, 0, 1)
    inverse = 2 / np.minimum(psi, 1.5)
    b2, z = inverse - 1 + np.sqrt(inverse * (inverse - 1)), 14 * x - 7
    quadratic = mean / (1 + b2) * (np.sqrt(b2) + z) ** 2, 14 * dx * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    positive, e = 2 / (psi + 1), 25 * x**2
    exponential = e * mean / positive, positive * 50 * x * dx * np.exp(-e)
    values, weights = (np.where(psi < 1.5, a, b) for a, b in zip(quadratic, exponential))
    atom = np.where(psi < 1.5, 0, 1 - positive)
    return interpolation(np.hstack([values, 0 * v]), np.hstack([weights, atom]))


def price(steps, martingale):
    """Returns the scheme's expected price with `steps` steps, with or without the martingale correction."""
    dt = YEARS / steps
    expectation = transition(dt)
    drift, variance_weight = dt / 2 * (KAPPA * RHO / SIGMA - 0.5), dt / 2 * (1 - RHO**2)
    # A step adds `start_term` and `end_term` to the log-price, which depend on the variance at its start and its end,
    # and a normal whose variance is `variance_weight` times the sum of those two variances.
    start_term, end_term = (drift - RHO / SIGMA) * GRID - RHO * KAPPA * THETA * dt / SIGMA, (drift + RHO / SIGMA) * GRID
    if martingale:
        start_term = -np.log(expectation @ np.exp(end_term + variance_weight / 2 * GRID)) - variance_weight / 2 * GRID
    u, du = map(np.concatenate, zip(gauss_legendre(16, 0, 2), gauss_legendre(16, 2, 12), gauss_legendre(32, 12, 80)))
    z = 0.5 + 1j * u
    leaving, arriving = (
        np.exp(np.outer(x, z) + np.outer(variance_weight / 2 * GRID, z**2)) for x in (start_term, end_term)
    )
    transform = np.ones_like(leaving)
    for _ in range(steps):
        transform = leaving * (expectation @ (arriving * transform))
    forward = np.ones(POINTS)
    for _ in range(steps):
        forward = np.exp(start_term + variance_weight / 2 * GRID) * (
            expectation @ (np.exp(end_term + variance_weight / 2 * GRID) * forward)
        )
    start = interpolation(np.array([[V0]]), 1.0)
    discounted = (start @ transform)[0] * np.exp((1j * u - 0.5) * RATE * YEARS)
    return 100 * ((start @ forward)[0] - np.sum(du * discounted.real / (u**2 + 0.25)) / np.pi)


if __name__ == "__main__":
    for martingale in (False, True):
        for steps in map(int, sys.argv[3:]):
            bias = price(steps, martingale) - EXACT
            work = f"{steps / (ERROR**2 - bias**2):.3g}" if abs(bias) < ERROR else "-"
            print(f"{'martingale' if martingale else 'plain':10} {steps:3} {bias:+.4f} {work}")
