"""The limits that some seeds' funds have. They bind, and leave so little headroom that drift breaks them."""

from decimal import Decimal

GROUP = ("AAA", "BBB", "CCC", "DDD")
"""One issuer, whatever tickers they come to bear. It is about 40% of the index."""
CAPPED, CAP = "EEE", Decimal("0.05")
MANDATES = {
    None: {},
    "cap": {f"strategy.max_weights.{CAPPED}": float(CAP), "strategy.headroom": 0.01, "triggers.limits": True},
    "issuers": {"strategy.concentration": "ucits_index", "strategy.headroom": 0.005},
}


def limits(mandate, values):
    """Each limit as its companies, their value and its bound. `values` is what each holding is worth."""
    if mandate == "cap":
        return [([company], value, CAP) for company, value in values.items() if company.name == CAPPED]
    issuers = [[company for company in values if company.name in GROUP]]
    issuers += [[company] for company in values if company.name not in GROUP]
    sizes = sorted(((each, sum(map(values.get, each))) for each in issuers), key=lambda pair: -pair[1])
    return [(*size, Decimal("0.2" if rank else "0.35")) for rank, size in enumerate(sizes) if mandate]


def may_exclude(mandate, company):
    """Too few issuers would leave no portfolio that keeps the rule."""
    return mandate != "issuers" or company.name in GROUP
