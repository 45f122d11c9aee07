"""Exact values for the bundled models in models/, other than those from the paper.

Each solver takes a model's parameters. It returns either the mean of each observable at the end, or a list of
expected values.
"""

from functools import partial

import numpy as np
import QuantLib as ql
from numpy import exp, log, pi, sinh, sqrt
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import norm

import engines
from case import bundled, case, expect, parameters, expect_moments
from generator import standardise, diffusion, moments
from quantlib_cases import prices

# The number of averaging dates in models/asian.yaml.
FIXINGS = 12


def black(forward, strike, deviation):
    """Returns Black's undiscounted call price. `deviation` is the standard deviation of the log-price."""
    d = log(forward / np.maximum(strike, 1e-300)) / deviation + deviation / 2
    return forward * norm.cdf(d) - strike * norm.cdf(d - deviation)


def sabr(p):
    """Prices the call exactly for rho = 0, by integrating the tail of the hyperbolic plane's heat kernel over
    distance.
    """
    tau, eta = p.nu**2 * p.T, 1 / (2 * (1 - p.beta))
    q, q0 = (x ** (1 - p.beta) / (1 - p.beta) for x in (p.K, p.F0))
    near, far = p.nu * abs(q - q0) / p.alpha, p.nu * (q + q0) / p.alpha
    integrate = partial(quad, epsabs=1e-13, epsrel=1e-11)

    def kernel(s):
        tail = integrate(lambda u: u * exp(-(u**2) / (2 * tau)) * sqrt(np.cosh(u) - np.cosh(s)), s, s + 12 * sqrt(tau))
        return 2 * exp(-tau / 8) / (tau * sqrt(pi * tau)) * tail[0] / sinh(s)

    ratio = lambda s: (sinh(s) ** 2 - near**2) / (far**2 - sinh(s) ** 2)
    low, high = np.arcsinh([near, far])
    inner = integrate(lambda s: np.sin(2 * eta * np.arctan(sqrt(ratio(s)))) * kernel(s), low, high)[0]
    outer = integrate(lambda s: exp(-2 * eta * np.arctanh(sqrt(-1 / ratio(s)))) * kernel(s), high, high + 5)[0]
    return {"call": max(p.F0 - p.K, 0) + 2 / pi * sqrt(p.K * p.F0) * (inner + np.sin(eta * pi) * outer)}


def asian(p):
    """Prices the arithmetic and the geometric Asian call.

    In terms of the returns R between fixings, the sum of the fixings is S0 R1 (1 + R2 (1 + ...)). The density of
    the logarithm of the bracket is built by quadrature from the innermost term outward, and Black's formula
    handles R1.
    """
    n, dt = FIXINGS, p.T / FIXINGS
    drift, deviation = (p.r - p.sigma**2 / 2) * dt, p.sigma * sqrt(dt)
    x, dx = np.linspace(-2, 5, 1401, retstep=True)
    transition = norm.pdf(x[:, None] - log(1 + exp(x)), drift, deviation) * dx
    weights = np.linalg.matrix_power(transition, n - 2) @ norm.pdf(x, drift, deviation) * dx
    arithmetic = weights @ black(p.S0 * exp(p.r * dt) * (1 + exp(x)) / n, p.K, deviation)
    variance = deviation**2 * (n + 1) * (2 * n + 1) / (6 * n)
    geometric = black(p.S0 * exp(drift * (n + 1) / 2 + variance / 2), p.K, sqrt(variance))
    return {"arithmetic": exp(-p.r * p.T) * arithmetic, "geometric": exp(-p.r * p.T) * geometric}


def basket(p):
    """Prices the call by Black's formula in the third asset and Gauss-Hermite quadrature over the other two."""
    sigmas = np.array([p.sigma1, p.sigma2, p.sigma3]) * sqrt(p.T)
    loadings = sigmas[:, None] * np.linalg.cholesky(p.rho + (1 - p.rho) * np.eye(3))
    z, w = np.polynomial.hermite_e.hermegauss(120)
    weighted_prices = [
        p.S0 / 3 * exp(p.r * p.T - s**2 / 2 + a * z[:, None] + b * z) for s, (a, b, _) in zip(sigmas, loadings)
    ]
    calls = black(
        weighted_prices[2] * exp(loadings[2, 2] ** 2 / 2), p.K - weighted_prices[0] - weighted_prices[1], loadings[2, 2]
    )
    return {"call": exp(-p.r * p.T) * w @ calls @ w / (2 * pi)}


def bond(p):
    """Prices the zero-coupon bond by the formula of Cox, Ingersoll and Ross."""
    gamma = sqrt(p.kappa**2 + 2 * p.sigma**2)
    growth = exp(gamma * p.T) - 1
    divisor = (gamma + p.kappa) * growth + 2 * gamma
    level = (2 * gamma * exp((p.kappa + gamma) * p.T / 2) / divisor) ** (2 * p.kappa * p.theta / p.sigma**2)
    return {"bond": level * exp(-2 * growth / divisor * p.r0)}


def double_well(p, points=120):
    """Returns the moments of X and the probability that it has crossed zero, from Kolmogorov's backward equation."""

    def solve_backward(low, high, payoff, absorbing):
        """Returns the expected payoff, by Chebyshev collocation on [low, high]. The upper end may be absorbing.

        The diffusion term is dropped at the ends. That is harmless where the drift is strong and points inward.
        """
        chebyshev = np.polynomial.chebyshev
        u = -np.cos(pi * np.arange(points + 1) / points)
        x, fit = low + (high - low) * (u + 1) / 2, np.linalg.inv(chebyshev.chebvander(u, points))
        slope = chebyshev.chebvander(u, points - 1) @ chebyshev.chebder(fit) * 2 / (high - low)
        curvature = slope @ slope
        curvature[[0, -1]] = 0
        generator = (4 * p.height * (x - x**3))[:, None] * slope + p.sigma**2 / 2 * curvature
        generator[-1] *= not absorbing
        return chebyshev.chebval(2 * (p.X0 - low) / (high - low) - 1, fit @ expm(generator * p.T) @ payoff(x))

    position = standardise(*(solve_backward(-3, 3, lambda x: x**n, False) for n in range(1, 5)))
    return expect_moments("X", p.T, *position) + [
        expect("crossed", p.T, solve_backward(-3, 0, lambda x: 1.0 * (x == 0), True))
    ]


def gene_expression(p):
    """Returns the moments of the mRNA count M and the protein count P in the chemical Langevin model."""
    one, m, protein = (0, 0), (1, 0), (0, 1)
    generate = diffusion(
        [{one: p.kM, m: -p.gM}, {m: p.kP, protein: -p.gP}],
        {(0, 0): {one: p.kM, m: p.gM}, (1, 1): {m: p.kP, protein: p.gP}},
    )
    return [
        e for i, name in enumerate("MP") for e in expect_moments(name, p.T, *moments(generate, [p.M0, p.P0], p.T, i))
    ]


def solved_case(name, source, solve):
    """Returns the case for a bundled model whose exact values come from `solve`."""
    p = parameters(bundled(name))
    solution = solve(p)
    expected = solution if isinstance(solution, list) else [expect(key, p.T, value) for key, value in solution.items()]
    return case(bundled(name), source, expected)


def cases():
    """Returns this file's cases by name."""
    european = {"call": engines.european, "put": partial(engines.european, kind=engines.PUT)}
    styles = {"knockOut": ql.Barrier.DownOut, "knockIn": ql.Barrier.DownIn}
    barriers = {name: partial(engines.barrier, style=style) for name, style in styles.items()}
    return {
        "black-scholes": prices(bundled("black-scholes"), "AnalyticEuropeanEngine", european),
        "heston-call": prices(bundled("heston-call"), "AnalyticHestonEngine", {"call": engines.heston}),
        "merton": prices(bundled("merton"), "blackFormula in Merton's series", {"call": engines.merton}),
        "bates": prices(bundled("bates"), "BatesEngine", {"call": engines.bates}),
        "barrier": prices(bundled("barrier"), "AnalyticBarrierEngine", barriers),
        "sabr": solved_case("sabr", "Quadrature of the heat-kernel formula for zero correlation", sabr),
        "asian": solved_case("asian", "Quadrature over one fixing after another, and Black's formula", asian),
        "basket": solved_case("basket", "Black's formula in one price, Gauss-Hermite quadrature over two", basket),
        "cir-bond": solved_case("cir-bond", "Cox, Ingersoll and Ross's formula", bond),
        "double-well": solved_case("double-well", "Chebyshev collocation of the backward equation", double_well),
        "chemical-langevin": solved_case("chemical-langevin", "Moments from the generator", gene_expression),
    }
