"""Where work is spread out."""

from pydantic import Field

from schemas.settings.base import Section


class ClusterSettings(Section):
    """Dask, which needs the `dask` extra."""

    scheduler: str | None = None
    """The address of a running scheduler, such as `tcp://host:8786`. Without it, local processes are used."""
    workers: int | None = Field(default=None, ge=1)
    """The number of local processes; by default one for each core."""
    daily_run: bool = False
    """Also design the funds' portfolios on the cluster, in `run` and `serve`. Sweeps always use it."""
