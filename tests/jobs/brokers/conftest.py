from tests.jobs.brokers.account import office, opened  # noqa: F401
