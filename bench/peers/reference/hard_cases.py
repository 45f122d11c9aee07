"""Exact values for the models test/cases/reference/hard-*.yaml, each of which is numerically difficult in some way.

Each function is named after its model file, takes the model's parameters, and returns the expected values. Its
docstring is copied into cases.json as the source of those values.
"""

from itertools import product
from math import comb, cos, exp, factorial, pi, sin, sqrt

import numpy as np
from scipy.special import gammaincc
from scipy.stats import ncx2

from case import case, expect, parameters, expect_moments
from generator import standardise, diffusion, moments, square_root_moments


def jacobi(p):
    """Moments from the generator"""
    generate = diffusion([{(0,): p.a, (1,): -p.a - p.b}], {(0, 0): {(1,): 1, (2,): -1}})
    return [e for time in (1, p.T) for e in expect_moments("X", time, *moments(generate, [0.1], time))]


def wright_fisher(_):
    """Moments from the generator; X is a martingale, and by t = 20 all but 3e-9 of the paths are absorbed"""
    early = moments(diffusion([{}], {(0, 0): {(1,): 1, (2,): -1}}), [0.3], 1)
    return expect_moments("X", 1, *early) + [expect("fixed", 20, 0.3), expect("lost", 20, 0.7)]


def branching(p):
    """Moments from the generator; the chance of extinction is exp(-2 b X0/(1 - exp(-b t)))"""
    extinct = [expect("extinct", time, exp(-2 * p.b * p.X0 / (1 - exp(-p.b * time)))) for time in (1, p.T)]
    return expect_moments("X", p.T, *square_root_moments(p.X0, 0, -p.b, 1, p.T)) + extinct


def small_power(p):
    """X is a martingale, and a power of a Bessel process whose time to zero has an inverse gamma law"""
    power = 2 * (1 - p.beta)
    absorbed = gammaincc(1 / power, 2 * p.X0**power / (p.sigma**2 * power**2 * p.T))
    return [expect("X", p.T, p.X0), expect("absorbed", p.T, absorbed)]


def three_halves(p):
    """1/V is a square-root process; quadrature over its noncentral chi-squared law"""
    inflow, kappa = p.kappa + p.sigma**2, p.kappa * p.theta
    scale = p.sigma**2 * (1 - exp(-kappa * p.T)) / (4 * kappa)
    law = ncx2(4 * inflow / p.sigma**2, exp(-kappa * p.T) / p.V0 / scale, scale=scale)
    inverse = expect_moments("inverse", p.T, *square_root_moments(1 / p.V0, inflow, kappa, p.sigma, p.T))
    return [expect("V", p.T, law.expect(lambda y: 1 / y)), *inverse]


def stratonovich_root(p):
    """Moments from the generator, with sigma^2/4 added to the drift"""
    return expect_moments("X", p.T, *square_root_moments(p.X0, p.a + p.sigma**2 / 4, p.kappa, p.sigma, p.T))


def sign_drift(_):
    """The stationary density exp(-2|x|), which is approached like exp(-t/2)"""
    return expect_moments("X", 30, 0, 0.5, 6) + [expect("distance", 30, 0.5)]


def smooth_pulse(p):
    """Both states are normal; integrals of the pulse and its square"""
    return expect_moments("X", 1, 1, 0.04, 3) + expect_moments("Y", 1, 0, 0.08 + 0.01 / (2 * p.width * sqrt(pi)), 3)


def periodic_switch(_):
    """X is normal, and the sine is negative for 3 pi of the 20"""
    off = 3 * pi
    return expect_moments("X", 20, 20 - off - 0.5 * off, 20 - off + 0.04 * off, 3)


def units(p):
    """Moments from the generator, rescaled"""
    mean, variance, kurtosis = square_root_moments(2, 1, 1, 0.5, p.T)
    scales = {"X": p.small, "Y": p.large}
    return [
        e for name, unit in scales.items() for e in expect_moments(name, p.T, mean * unit, variance * unit**2, kurtosis)
    ]


def fast_slow(p):
    """Moments from the generator"""
    drifts = [{(1, 0): -1, (0, 1): 1 / sqrt(p.epsilon)}, {(0, 1): -1 / p.epsilon}]
    generate = diffusion(drifts, {(1, 1): {(0, 0): 2 / p.epsilon}})
    return expect_moments("X", p.T, *moments(generate, [1, 0], p.T)) + expect_moments("Y", p.T, 0, 1, 3)


def kubo(p):
    """The angle is omega t + sigma W. The energy has no sampling error, so it is allowed 5e-5 per unit of time"""
    damping, angle = exp(-(p.sigma**2) * p.T / 2), p.omega * p.T
    means = [expect("X", p.T, damping * cos(angle)), expect("Y", p.T, damping * sin(angle))]
    return [*means, expect("energy", p.T, 1, slack=5e-5 * p.T)]


def hawkes(p):
    """Moments from the generator"""

    def generate(powers):
        image = diffusion([{(0, 0): p.decay * p.base, (1, 0): -p.decay}, {}], {})(powers)
        m, n = powers
        for i, j in product(range(m + 1), range(n + 1)):
            image[i + 1, j] += comb(m, i) * comb(n, j) * p.kick ** (m - i) - ((i, j) == powers)
        return image

    return [
        e for i, name in enumerate("LC") for e in expect_moments(name, p.T, *moments(generate, [p.base, 0], p.T, i))
    ]


def seasonal_rate(_):
    """The count has Poisson's law, and the rate's integral is 2"""
    return expect_moments("C", 1, 2, 2, 3.5) + [expect("none", 1, exp(-2))]


def two_jumps(p):
    """Cumulants by Campbell's theorem"""

    def cumulant(n):
        fall = (p.high ** (n + 1) - p.low ** (n + 1)) / ((n + 1) * (p.high - p.low))
        rate = p.upRate * factorial(n) * p.upMean**n + p.downRate * (-1) ** n * fall + (n == 2) * p.sigma**2
        return rate * (1 - exp(-n * p.kappa * p.T)) / (n * p.kappa)

    return expect_moments("X", p.T, cumulant(1), cumulant(2), 3 + cumulant(4) / cumulant(2) ** 2)


def correlated_roots(p):
    """The roots are correlated Ornstein-Uhlenbeck processes; Gauss-Hermite quadrature, exact for these polynomials"""
    z, w = np.polynomial.hermite_e.hermegauss(8)
    decay, deviation = exp(-p.kappa * p.T / 2), p.sigma / 2 * sqrt((1 - exp(-p.kappa * p.T)) / p.kappa)
    x = (sqrt(p.X0) * decay + deviation * z[:, None]) ** 2
    y = (sqrt(p.Y0) * decay + deviation * (p.rho * z[:, None] + sqrt(1 - p.rho**2) * z)) ** 2
    mean = lambda values: w @ values @ w / (2 * pi)
    return [
        expect("XY", p.T, mean(x * y)),
        *expect_moments("sum", p.T, *standardise(*(mean((x + y) ** n) for n in range(1, 5)))),
    ]


def correlated_zeros(p):
    """Moments from each factor's own generator"""
    first, second = square_root_moments(0.04, 0.04, 1, 0.6, p.T), square_root_moments(0.1, 0.03, 0.5, 0.4, p.T)
    return expect_moments("X", p.T, *first) + expect_moments("Y", p.T, *second)


# The cases, grouped by the number of paths that their tests run.
SOLVERS_BY_PATHS = {
    100_000: [jacobi, wright_fisher, branching, small_power, three_halves, stratonovich_root, smooth_pulse]
    + [periodic_switch, units, hawkes, seasonal_rate, two_jumps, correlated_roots, correlated_zeros],
    20_000: [sign_drift, fast_slow, kubo],
}


def cases():
    """Returns this file's cases by name."""
    by_name = {}
    for paths, solvers in SOLVERS_BY_PATHS.items():
        for solve in solvers:
            name = solve.__name__.replace("_", "-")
            file = f"hard-{name}.yaml"
            by_name[name] = case(file, solve.__doc__, solve(parameters(file)), paths=paths)
    return by_name
