"""Names that move together beyond the common factors: an industry, a country, two classes of one share.

There are too many such groups, and each too small, for principal components to find. Their pairs stand out
one by one, though, so the residual correlations are thresholded (Fan, Liao and Mincheva, 2013).
"""

import numpy as np

from schemas.arrays import Matrix, Vector
from service.numerics.whitening import cholesky

LINKED_SHARE = 0.85
"""The part of a name's specific variance that moves into the links' loadings, to make room for them."""
_THRESHOLD = 2.3
"""In standard errors."""
_STRENGTH = 1.0
"""The share of a correlation, beyond the threshold, that is expected to last."""
_ATTEMPTS = 10


def link_loadings(active: Matrix, loadings: Matrix, presence: Vector) -> Matrix:
    """L such that LL' has LINKED_SHARE on its diagonal, and the names' residual correlations elsewhere.

    `active` has a column for each name. `loadings` has a row, with what the factors explain of it.
    """
    periods = len(active)
    links = active.T @ active
    links /= periods
    own = links.diagonal().copy()
    links -= loadings @ loadings.T
    deviations = np.sqrt(np.maximum(links.diagonal(), 0.05 * own) + 1e-30)
    links /= np.outer(deviations, deviations)
    # A negative correlation is mostly what taking out the factors leaves behind.
    np.maximum(links - _THRESHOLD * periods**-0.5, 0, out=links)
    links *= np.outer(_STRENGTH * np.sqrt(presence), np.sqrt(presence))
    np.fill_diagonal(links, 0)
    for _ in range(_ATTEMPTS):
        try:
            return cholesky(links, LINKED_SHARE)
        except np.linalg.LinAlgError:  # thresholding can leave correlations that contradict each other
            links *= 0.8
    return np.diag(np.full(len(links), LINKED_SHARE**0.5))
