"""The parameters and exact prices of the Heston call options that the QuantLib peers price.

They are those of test/cases/hard-zero-variance.yaml and models/heston-call.yaml. Both have a spot and a strike of
100.
"""

from collections import namedtuple

Call = namedtuple("Call", "rate v0 kappa theta sigma rho years price")

CALLS = {
    "zero-variance": Call(0, 0.04, 0.5, 0.04, 1.0, -0.9, 10, 13.08467014),
    "heston-call": Call(0.03, 0.04, 2, 0.04, 0.5, -0.7, 1, 8.929410454),
}
