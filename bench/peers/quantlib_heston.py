"""QuantLib's Heston Monte Carlo on the call of test/cases/hard-zero-variance.yaml, on one core.

Usage: quantlib_heston.py SAMPLES STEPS [antithetic]
"""

import json
import sys
import time

import QuantLib as ql

YEARS = 10


def main(samples, steps, antithetic):
    today = ql.Date(1, 1, 2020)
    ql.Settings.instance().evaluationDate = today
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    scheme = ql.HestonProcess.QuadraticExponentialMartingale
    process = ql.HestonProcess(zero, zero, spot, 0.04, 0.5, 0.04, 1.0, -0.9, scheme)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365 * YEARS))
    option.setPricingEngine(
        ql.MCEuropeanHestonEngine(
            process, "pseudorandom", timeSteps=steps, antitheticVariate=antithetic, requiredSamples=samples, seed=1
        )
    )
    start = time.perf_counter()
    call = {"mean": [option.NPV()], "meanError": [option.errorEstimate()]}
    seconds = time.perf_counter() - start
    print(json.dumps({"paths": samples, "seconds": seconds, "times": [YEARS], "observables": {"call": call}}))


if __name__ == "__main__":
    main(int(float(sys.argv[1])), int(sys.argv[2]), sys.argv[3:] == ["antithetic"])
