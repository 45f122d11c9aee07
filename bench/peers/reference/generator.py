"""Exact moments of a polynomial process.

The infinitesimal generator of such a process maps polynomials of degree up to four to polynomials of degree up to
four. So the moments follow from the exponential of its matrix in the basis of monomials.
"""

from collections import Counter
from itertools import product

import numpy as np
from scipy.linalg import expm


def diffusion(drifts, covariances):
    """Returns a diffusion's generator, as a function from a monomial's exponents to a polynomial.

    A polynomial is a dictionary from exponents to coefficients. `drifts` has one for each state, and
    `covariances` has one for each ordered pair of states whose covariance rate is not zero.
    """

    def generate(powers):
        image = Counter()
        terms = [((i,), 1, drift) for i, drift in enumerate(drifts)]
        for states, weight, polynomial in terms + [(pair, 0.5, c) for pair, c in covariances.items()]:
            remaining_powers = np.array(powers)
            for state in states:
                weight *= remaining_powers[state]
                remaining_powers[state] -= 1
            for exponents, coefficient in polynomial.items() if weight else ():
                image[tuple(remaining_powers + exponents)] += weight * coefficient
        return image

    return generate


def moments(generate, start, time, state=0):
    """Returns the mean, variance and kurtosis of one state at `time`, given the generator and the initial states."""
    basis = [powers for powers in product(range(5), repeat=len(start)) if sum(powers) <= 4]
    matrix = np.array([[image[column] for column in basis] for image in map(generate, basis)], float)
    means = dict(zip(basis, expm(matrix * time) @ [np.prod(np.power(start, powers)) for powers in basis]))
    return standardise(*(means[tuple(n * (i == state) for i in range(len(start)))] for n in range(1, 5)))


def standardise(m1, m2, m3, m4):
    """Returns the mean, variance and kurtosis, given the first four moments about zero."""
    variance = m2 - m1**2
    return m1, variance, (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2


def square_root_moments(start, inflow, kappa, sigma, time):
    """Returns the mean, variance and kurtosis of dX = (inflow - kappa X) dt + sigma sqrt(X) dW."""
    return moments(diffusion([{(0,): inflow, (1,): -kappa}], {(0, 0): {(1,): sigma**2}}), [start], time)
