"""Exact option prices from QuantLib's analytic engines.

Each pricing function takes `p`, the parameters of a model file as `case.parameters` returns them.
"""

from math import exp, sqrt

import QuantLib as ql
from scipy.stats import poisson

TODAY = ql.Date(1, 1, 2021)
ql.Settings.instance().evaluationDate = TODAY
CALL, PUT = ql.Option.Call, ql.Option.Put


def curve(rate):
    """Returns a flat yield curve."""
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def market(p, spot):
    """Returns the interest curve, the dividend curve and the spot quote."""
    return curve(p.r), curve(p.q), ql.QuoteHandle(ql.SimpleQuote(spot))


def lognormal(p, spot=None, sigma=None):
    """Returns the Black-Scholes process, optionally with another spot or volatility."""
    rate, dividend, quote = market(p, spot or p.S0)
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma or p.sigma, ql.Actual365Fixed())
    return ql.BlackScholesMertonProcess(quote, dividend, rate, ql.BlackVolTermStructureHandle(volatility))


def expiry(p):
    return ql.EuropeanExercise(TODAY + round(365 * p.T))


def payoff_and_exercise(p, kind=CALL):
    """Returns the payoff and the exercise of a European option."""
    return ql.PlainVanillaPayoff(kind, p.K), expiry(p)


def price(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def european(p, kind=CALL):
    return price(ql.VanillaOption(*payoff_and_exercise(p, kind)), ql.AnalyticEuropeanEngine(lognormal(p)))


def barrier(p, style, kind=CALL):
    return price(ql.BarrierOption(style, p.B, 0, *payoff_and_exercise(p, kind)), ql.AnalyticBarrierEngine(lognormal(p)))


def double_barrier(p):
    option = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, p.L, p.U, 0, *payoff_and_exercise(p))
    return price(option, ql.AnalyticDoubleBarrierEngine(lognormal(p)))


def double_no_touch(p):
    cash = ql.CashOrNothingPayoff(CALL, 0, 1)
    option = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, p.L, p.U, 0, cash, expiry(p))
    return price(option, ql.AnalyticDoubleBarrierBinaryEngine(lognormal(p)))


def paid_at_expiry(p):
    """Returns an exercise that can be triggered at any time but pays only at expiry."""
    return ql.AmericanExercise(TODAY, expiry(p).lastDate(), True)


def one_touch(p):
    option = ql.VanillaOption(ql.CashOrNothingPayoff(PUT, p.B, 1), paid_at_expiry(p))
    return price(option, ql.AnalyticDigitalAmericanEngine(lognormal(p)))


def digital_knock_out(p):
    option = ql.BarrierOption(ql.Barrier.DownOut, p.B, 0, ql.CashOrNothingPayoff(CALL, p.K, 1), paid_at_expiry(p))
    return price(option, ql.AnalyticBinaryBarrierEngine(lognormal(p)))


def floating_lookback(p, kind):
    option = ql.ContinuousFloatingLookbackOption(p.S0, ql.FloatingTypePayoff(kind), expiry(p))
    return price(option, ql.AnalyticContinuousFloatingLookbackEngine(lognormal(p)))


def fixed_lookback(p):
    option = ql.ContinuousFixedLookbackOption(p.S0, *payoff_and_exercise(p))
    return price(option, ql.AnalyticContinuousFixedLookbackEngine(lognormal(p)))


def geometric_put(p):
    option = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, *payoff_and_exercise(p, PUT))
    return price(option, ql.AnalyticContinuousGeometricAveragePriceAsianEngine(lognormal(p)))


def heston(p):
    process = ql.HestonProcess(*market(p, p.S0), p.V0, p.kappa, p.theta, p.sigma, p.rho)
    return price(
        ql.VanillaOption(*payoff_and_exercise(p)), ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-13, 100_000)
    )


def bates(p):
    process = ql.BatesProcess(*market(p, p.S0), p.V0, p.kappa, p.theta, p.sigma, p.rho, p.rate, p.jumpMean, p.jumpSd)
    return price(ql.VanillaOption(*payoff_and_exercise(p)), ql.BatesEngine(ql.BatesModel(process), 1e-13, 100_000))


def merton(p):
    """Sums Merton's series of Black prices, because QuantLib's Python module has no engine for this model."""
    growth = exp(p.jumpMean + p.jumpSd**2 / 2)
    forward = p.S0 * exp((p.r - p.rate * (growth - 1)) * p.T)
    return exp(-p.r * p.T) * sum(
        poisson.pmf(n, p.rate * p.T)
        * ql.blackFormula(CALL, p.K, forward * growth**n, sqrt(p.sigma**2 * p.T + n * p.jumpSd**2))
        for n in range(40)
    )


def cev(p, kind):
    return price(ql.VanillaOption(*payoff_and_exercise(p, kind)), ql.AnalyticCEVEngine(p.F0, p.alpha, p.beta, curve(0)))


def two_assets(p, choice):
    """Prices a call on the better or the worse of two assets. `choice` is the class of the basket's payoff."""
    payoff, exercise = payoff_and_exercise(p)
    engine = ql.StulzEngine(lognormal(p, p.A0, p.sigmaA), lognormal(p, p.B0, p.sigmaB), p.rho)
    return price(ql.BasketOption(choice(payoff), exercise), engine)
