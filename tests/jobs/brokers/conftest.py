from tests.jobs.brokers.desk import desk, opened  # noqa: F401
