"""Whether holdings obey an instance, by arithmetic that shares nothing with the programme."""

import numpy as np

from schemas.arrays import Vector
from service.mandate.check import TOLERANCE, violations
from service.tracking.regression.instance import Instance


def faults(holdings: Vector, instance: Instance) -> list[str]:
    """Every way in which these fractions of C break the mandate or the model's own constraints."""
    mandate = instance.mandate
    found = violations(instance.weights(holdings), mandate)
    if (count := np.count_nonzero(holdings)) != mandate.name_limit:
        found.append(f"{count} names are held, not {mandate.name_limit}")
    cost = instance.costs.of(holdings - mandate.current)
    if instance.cost_limit is not None and cost > instance.cost_limit + TOLERANCE:
        found.append(f"the trades cost {cost:.6f}, against cost_limit = {instance.cost_limit:g}")
    spent = 1 - holdings.sum()
    if instance.self_financing and not cost - TOLERANCE <= spent <= instance.gamma + TOLERANCE:
        found.append(f"{spent:.6f} of the fund is not invested, where the trades cost {cost:.6f}")
    if instance.lots:
        counts = (holdings - instance.lots.odd) / instance.lots.size
        broken = (holdings > 0) & ~mandate.fixed & (np.abs(counts - np.rint(counts)) > 1e-5)
        found += [f"{mandate.symbols[i]} is not in whole lots" for i in broken.nonzero()[0]]
    return found
