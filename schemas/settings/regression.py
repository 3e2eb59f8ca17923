"""The settings that only `method = "regression"` has."""

from typing import Literal, Self, TypeAlias

from pydantic import Field, model_validator

from schemas.settings.base import Section

Approach: TypeAlias = Literal[
    "alpha_then_beta", "beta_then_alpha", "weighted", "beta_then_max_alpha", "max_alpha_then_beta"
]


class RegressionSettings(Section):
    """What the regression method aims at, and what its trades cost. docs/regression.md gives the model."""

    approach: Approach = "alpha_then_beta"
    """The order in which alpha is brought to zero (or, with `max_alpha`, maximised) and beta to one."""
    minimize_cost: bool = True
    """Whether a last stage finds the cheapest trades that keep alpha and beta."""
    alpha_weight: float = Field(default=1.0, ge=0)
    """For `weighted`: the price of alpha's distance from zero. Alpha is per period."""
    beta_weight: float = Field(default=1.0, ge=0)
    """For `weighted`: the price of beta's distance from one."""
    excess_return: float | None = Field(default=None, gt=-1)
    """The yearly return over the benchmark that alpha must equal in the training window."""

    buy_rate: float | None = Field(default=None, ge=0, lt=1)
    """The cost of a purchase as a fraction of its value, in place of `cost_rate`."""
    sell_rate: float | None = Field(default=None, ge=0, lt=1)
    """The cost of a sale as a fraction of its value, in place of `cost_rate`."""
    fixed_cost: float = Field(default=0.0, ge=0)
    """Money for each name traded, whatever the size."""
    lots: Literal["holdings", "trades"] | None = None
    """What must come in whole lots. Needs `cost_limit`, which also bounds the cash that lots leave over."""

    time_limit: float = Field(default=60.0, gt=0)
    """Seconds for each stage. One that runs out keeps its best portfolio and reports the gap."""

    @model_validator(mode="after")
    def _refuse_what_would_be_ignored(self) -> Self:
        if self.approach != "weighted" and (self.alpha_weight, self.beta_weight) != (1, 1):
            raise ValueError("alpha_weight and beta_weight cannot be used unless approach = 'weighted'")
        if not (self.alpha_weight or self.beta_weight):
            raise ValueError("alpha_weight and beta_weight are both zero, which leaves nothing to minimise")
        if self.excess_return is not None and self.approach != "alpha_then_beta":
            raise ValueError(f"excess_return fixes alpha, so approach = '{self.approach}' cannot be used")
        return self
