from tests.office import FUND, INCEPTION, Office, make_office, small_market  # noqa: F401
