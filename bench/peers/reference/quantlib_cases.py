"""Test cases whose exact prices and sensitivities (Greeks) come from QuantLib's analytic engines."""

from functools import partial

import QuantLib as ql

import engines
from case import bundled, case, expect, parameters
from engines import CALL, PUT


def prices(file, source, pricers, **changes):
    """Returns a case that checks each observable against its function in `pricers`, with `changes` to the
    parameters.
    """
    p = parameters(file, **changes)
    expected = [expect(observable, p.T, pricer(p)) for observable, pricer in pricers.items()]
    return case(file, f"QuantLib's {source}", expected, *set_flags(changes))


def greeks(file, source, observable, pricer, names, **changes):
    """Returns a case that checks an observable's sensitivities to the comma-separated parameters in `names`."""
    p = parameters(file, **changes)

    def derivative(name):
        """Differentiates the price by fourth-order central differences, with a step of 0.1% of the parameter."""
        key = "rate" if name == "lambda" else name
        value = getattr(p, key)
        shifted_price = lambda n: pricer(parameters(file, **{**changes, key: value * (1 + n / 1000)}))
        return (8 * (shifted_price(1) - shifted_price(-1)) - shifted_price(2) + shifted_price(-2)) / (12 * value / 1000)

    expected = [expect(observable, p.T, derivative(name), f"sensitivities/{name}") for name in names.split(",")]
    flags = ["--sensitivity", names, *set_flags(changes)]
    return case(file, f"Fourth-order differences of QuantLib's {source}", expected, *flags)


def set_flags(changes):
    """Returns the `--set` flags that apply `changes`."""
    return [word for name, value in changes.items() for word in ("--set", f"{name}={value}")]


def cases():
    """Returns this file's cases by name."""
    put = partial(engines.european, kind=PUT)
    down_out = partial(engines.barrier, style=ql.Barrier.DownOut)
    up_out = partial(engines.barrier, style=ql.Barrier.UpOut)
    floating = partial(engines.floating_lookback, kind=CALL)
    best = partial(engines.two_assets, choice=ql.MaxBasketPayoff)
    worst = partial(engines.two_assets, choice=ql.MinBasketPayoff)
    black_scholes, heston, bates = map(bundled, ("black-scholes", "heston-call", "bates"))
    return {
        "put": prices(black_scholes, "AnalyticEuropeanEngine", {"put": put}, K=80, q=0.03),
        "put-greeks": greeks(black_scholes, "AnalyticEuropeanEngine", "put", put, "S0,K,sigma,r"),
        "up-and-out": prices(
            "quantlib-up-and-out.yaml", "AnalyticBarrierEngine", {"call": up_out, "put": partial(up_out, kind=PUT)}
        ),
        "double-barrier": prices(
            "quantlib-double-barrier.yaml",
            "AnalyticDoubleBarrierEngine and AnalyticDoubleBarrierBinaryEngine",
            {"call": engines.double_barrier, "noTouch": engines.double_no_touch},
        ),
        "lookback": prices(
            "quantlib-lookback.yaml",
            "AnalyticContinuousFloatingLookbackEngine and AnalyticContinuousFixedLookbackEngine",
            {"floatingCall": floating, "floatingPut": partial(floating, kind=PUT), "fixedCall": engines.fixed_lookback},
        ),
        "lookback-vega": greeks(
            "quantlib-lookback.yaml", "AnalyticContinuousFloatingLookbackEngine", "floatingCall", floating, "sigma"
        ),
        "digital-barrier": prices(
            "quantlib-digital-barrier.yaml",
            "AnalyticDigitalAmericanEngine and AnalyticBinaryBarrierEngine",
            {"oneTouch": engines.one_touch, "digital": engines.digital_knock_out},
        ),
        "barrier-greeks": greeks(bundled("barrier"), "AnalyticBarrierEngine", "knockOut", down_out, "S0,B", B=92),
        "continuous-geometric": prices(
            "quantlib-continuous-geometric.yaml",
            "AnalyticContinuousGeometricAveragePriceAsianEngine",
            {"put": engines.geometric_put},
        ),
        "heston-wing": prices(heston, "AnalyticHestonEngine", {"call": engines.heston}, K=120),
        "heston-greeks": greeks(heston, "AnalyticHestonEngine", "call", engines.heston, "S0,V0,theta"),
        "heston-correlation": greeks(heston, "AnalyticHestonEngine", "call", engines.heston, "rho", K=120),
        "bates-wing": prices(bates, "BatesEngine", {"call": engines.bates}, K=120),
        "bates-delta": greeks(bates, "BatesEngine", "call", engines.bates, "S0"),
        "merton-jump-greeks": greeks(
            bundled("merton"), "blackFormula in Merton's series", "call", engines.merton, "lambda,jumpSd"
        ),
        "cev": prices(
            "quantlib-cev.yaml",
            "AnalyticCEVEngine",
            {"call": partial(engines.cev, kind=CALL), "put": partial(engines.cev, kind=PUT)},
        ),
        "two-assets": prices("quantlib-two-assets.yaml", "StulzEngine", {"best": best, "worst": worst}),
        "two-assets-greeks": greeks("quantlib-two-assets.yaml", "StulzEngine", "best", best, "A0,rho"),
    }
