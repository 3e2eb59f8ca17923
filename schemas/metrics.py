"""How well one series of returns followed another."""

from dataclasses import dataclass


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
