"""How well one series of returns followed another."""

from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True, kw_only=True, slots=True)
class TrackingMetrics:
    """With d the fund's return less the benchmark's. None where there are too few returns to tell."""

    periods: int
    tracking_error: float | None
    """Sample standard deviation of d, annualised."""
    rms_tracking_error: float
    """Root mean square of d, annualised."""
    rolling_tracking_error: float | None
    """`tracking_error` of the last 63 returns."""
    cumulative_difference: float
    """The fund's compound return less the benchmark's."""
    tracking_difference: float
    """The fund's compound yearly return less the benchmark's; not annualised for less than a year."""
    ete: float
    """Mean of d squared, per period."""
    downside_risk: float
    """Mean of min(d, 0) squared, per period."""
    mdte: float
    """The norm of d over the number of periods. It falls with length, so compare on `rms_tracking_error`."""
    alpha: float | None
    """Least-squares intercept of the fund's return on the benchmark's, per period."""
    beta: float | None
    alpha_standard_error: float | None
    beta_standard_error: float | None
    correlation: float | None
    information_ratio: float | None
    """Mean of d, annualised, over `tracking_error`."""
    relative_drawdown: float
    """The worst fall of the fund's value relative to the benchmark's from an earlier peak, as a fraction."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Performance:
    """What it took to track so closely, and where the difference came from."""

    final_nav: Decimal
    rebalances: int
    blocked: int
    turnover: float | None
    """One-way, the mean of the rebalances after the first."""
    annual_turnover: float
    costs: Decimal
    """Commission, trading fees and slippage, in money."""
    annual_cost: float
    """The same as a share of NAV, per year."""
    cash_drag: float
    """The return lost each year because cash did not earn the benchmark's."""
    excess_pnl: float
    """The gain over the benchmark of one unit invested anew at each rebalance."""
    predicted_tracking_error: float | None
    """The mean of the rebalances' forecasts."""
    from_selection: float
    """With the next three, this adds up to the cumulative difference."""
    from_costs: float
    from_fees: float
    from_cash: float
    currency_effect: float
    """The part of the fund's own return that came from moves in exchange rates."""
