"""A benchmark peer: QuantLib's Monte Carlo engine for one of the calls in heston_calls.py, on one core.

Usage: quantlib_heston.py CALL SAMPLES plain|martingale STEPS pseudorandom|lowdiscrepancy [antithetic]

QuantLib reports no error with Sobol points (`lowdiscrepancy`). So the error is estimated as the standard deviation
of the prices from successive blocks of SAMPLES points, which should be a power of two. The reported time is that of
one block.
"""

import json
import statistics
import sys
import time

import QuantLib as ql
from heston_calls import CALLS

BLOCKS = 8
SCHEMES = {
    "plain": ql.HestonProcess.QuadraticExponential,
    "martingale": ql.HestonProcess.QuadraticExponentialMartingale,
}


def price(call, samples, scheme, steps, points, antithetic):
    """Prices the option, and returns it with the seconds that the pricing took."""
    today = ql.Date(1, 1, 2020)
    ql.Settings.instance().evaluationDate = today
    rate, zero = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (call.rate, 0.0))
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.HestonProcess(rate, zero, spot, call.v0, call.kappa, call.theta, call.sigma, call.rho, scheme)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365 * call.years))
    option.setPricingEngine(
        ql.MCEuropeanHestonEngine(
            process, points, timeSteps=steps, antitheticVariate=antithetic, requiredSamples=samples, seed=1
        )
    )
    start = time.perf_counter()
    option.NPV()
    return option, time.perf_counter() - start


def main(call, samples, scheme, steps, points, antithetic):
    if points == "pseudorandom":
        option, seconds = price(call, samples, scheme, steps, points, antithetic)
        mean, error = option.NPV(), option.errorEstimate()
    else:
        # The engine skips point 0 and always starts from the beginning of the sequence. So the sum over a block is
        # found as the difference between two runs.
        counts = [samples * (i + 1) - 1 for i in range(BLOCKS + 1)]
        runs = [price(call, count, scheme, steps, points, antithetic) for count in counts]
        totals = [count * option.NPV() for count, (option, _) in zip(counts, runs)]
        error = statistics.stdev((b - a) / samples for a, b in zip(totals, totals[1:]))
        mean, seconds = runs[0][0].NPV(), samples * sum(run_seconds for _, run_seconds in runs) / sum(counts)
    answer = {"call": {"mean": [mean], "meanError": [error]}}
    print(json.dumps({"paths": samples, "seconds": seconds, "times": [call.years], "observables": answer}))


if __name__ == "__main__":
    name, samples, scheme, steps, points, *rest = sys.argv[1:]
    main(CALLS[name], int(float(samples)), SCHEMES[scheme], int(steps), points, rest == ["antithetic"])
