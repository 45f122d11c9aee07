"""A benchmark peer: QuantLib's Longstaff-Schwartz engine for test/cases/exercise-put.yaml, on one core.

Usage: quantlib_put.py PAIRS LEARNING_PAIRS ORDER [SEED]

It fits an exercise rule of degree ORDER to LEARNING_PAIRS antithetic pairs of paths, and prices the put on PAIRS
more. In the output, `seconds` is the time of the pricing, and `learning` is the time of the regression, which does
not grow with PAIRS.
"""

import json
import sys
import time

import QuantLib as ql


def price(pairs, learning_pairs, order, seed):
    """Prices the option, and returns it with the seconds that the regression and the pricing took together."""
    today = ql.Date(1, 1, 2021)
    ql.Settings.instance().evaluationDate = today
    days = ql.Actual365Fixed()
    rate = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.06, days))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    process = ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(36)), rate, volatility)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 40), ql.AmericanExercise(today, today + 365))
    settings = {"polynomOrder": order, "nCalibrationSamples": learning_pairs, "requiredSamples": pairs, "seed": seed}
    option.setPricingEngine(
        ql.MCAmericanEngine(process, "pseudorandom", timeSteps=50, antitheticVariate=True, **settings)
    )
    start = time.perf_counter()
    option.NPV()
    return option, time.perf_counter() - start


def main(pairs, learning_pairs, order, seed=1):
    # Pricing only two pairs isolates the time of the regression.
    _, regression_seconds = price(2, learning_pairs, order, seed)
    option, total_seconds = price(pairs, learning_pairs, order, seed)
    answer = {"put": {"mean": [option.NPV()], "meanError": [option.errorEstimate()]}}
    seconds = {"seconds": total_seconds - regression_seconds, "learning": regression_seconds}
    print(json.dumps({"paths": pairs, **seconds, "times": [1], "observables": answer}))


if __name__ == "__main__":
    main(*(int(float(word)) for word in sys.argv[1:]))
