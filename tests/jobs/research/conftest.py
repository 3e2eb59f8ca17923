from tests.office import make_office, small_market

__all__ = ["make_office", "small_market"]
