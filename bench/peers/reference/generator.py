"""Exact moments of a polynomial process: its generator maps polynomials of degree four to themselves."""

from collections import Counter
from itertools import product

import numpy as np
from scipy.linalg import expm


def diffusion(drifts, covariances):
    """A generator. Polynomials are {exponents: coefficient}; `covariances` is keyed by ordered pairs of states."""

    def generate(powers):
        image = Counter()
        terms = [((i,), 1, drift) for i, drift in enumerate(drifts)]
        for states, weight, polynomial in terms + [(pair, 0.5, c) for pair, c in covariances.items()]:
            left = np.array(powers)
            for state in states:
                weight *= left[state]
                left[state] -= 1
            for exponents, coefficient in polynomial.items() if weight else ():
                image[tuple(left + exponents)] += weight * coefficient
        return image

    return generate


def moments(generate, start, time, state=0):
    """The mean, variance and kurtosis of one state."""
    basis = [powers for powers in product(range(5), repeat=len(start)) if sum(powers) <= 4]
    matrix = np.array([[image[column] for column in basis] for image in map(generate, basis)], float)
    means = dict(zip(basis, expm(matrix * time) @ [np.prod(np.power(start, powers)) for powers in basis]))
    return central(*(means[tuple(n * (i == state) for i in range(len(start)))] for n in range(1, 5)))


def central(m1, m2, m3, m4):
    variance = m2 - m1**2
    return m1, variance, (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2


def square_root(start, inflow, kappa, sigma, time):
    """Moments of dX = (inflow - kappa X) dt + sigma sqrt(X) dW."""
    return moments(diffusion([{(0,): inflow, (1,): -kappa}], {(0, 0): {(1,): sigma**2}}), [start], time)
