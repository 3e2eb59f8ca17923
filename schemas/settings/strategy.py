"""How a portfolio is designed: the method, what it minimises and the limits it obeys."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from schemas.settings.attributes import AttributeLimits, attribute_key
from schemas.settings.base import Section
from schemas.settings.regression import RegressionSettings

Weight: TypeAlias = Annotated[float, Field(ge=0, le=1)]
Method: TypeAlias = Literal["sparse", "regression", "two_step", "least_squares", "full"]
MeasureName: TypeAlias = Literal["ete", "dr", "hete", "hdr", "cvar"]
Quantity: TypeAlias = Literal["returns", "log_returns", "prices", "log_prices"]
Sampling: TypeAlias = Literal["daily", "weekly", "monthly"]
ApproximationName: TypeAlias = Literal["log", "exponential", "power"]
ConcentrationName: TypeAlias = Literal["ucits", "ucits_index", "ric", "diversified"]
Selection: TypeAlias = Literal["weight", "correlation", "cointegration", "random"]


def _read_history(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """One message for the two forms, where pydantic would give one for each."""
    try:
        return validate(value)
    except ValueError:
        raise ValueError(f"{value!r} is not a number of returns, 2 or more, or 'legacy'") from None


HistoryLength: TypeAlias = Annotated[
    Annotated[int, Field(ge=2)] | Literal["legacy"], WrapValidator(_read_history)
]


class WeightRange(Section):
    """Bounds on the total weight of several names."""

    min: Weight = 0.0
    """The least that the names may weigh together."""
    max: Weight = 1.0
    """The most that the names may weigh together."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min = {self.min:g} is above max = {self.max:g}")
        return self


class GroupLimit(WeightRange):
    """Bounds on the total weight of a list of names."""

    symbols: tuple[str, ...] = Field(min_length=1)
    """The names in the group."""


class Strategy(Section):
    """A fund's mandate and the way to meet it. docs/methods.md gives each formula."""

    method: Method = "sparse"
    """How the portfolio is designed."""
    solver: Literal["auto", "mm", "osqp"] = "auto"
    """`auto` takes the closed form (`mm`) unless there are group limits, targets or CVaR."""
    risk_model: Literal["shrunk", "sample"] = "shrunk"
    """`shrunk` forecasts risk against today's index; `sample` fits the past as it was."""
    holdings: int | None = Field(default=None, ge=1)
    """The most names to hold; for `regression`, the exact number. No limit if left out."""
    sparsity: float | None = Field(default=None, ge=0)
    """Instead of `holdings`: lambda, the price of holding one name, in units of the measure."""
    lookback: int | None = Field(default=None, ge=2)
    """Returns in the training window: 252 for a fund, all of them for `optimize`."""
    history: HistoryLength | None = None
    """The most returns that the forecast may use: 1,260 for a fund, `lookback` for `optimize`. A fund that
    the first release opened has `legacy`, that release's forecast."""

    measure: MeasureName = "ete"
    """Squared error, downside risk, the Huber form of either, or CVaR of the shortfall."""
    huber_threshold: float | None = Field(default=None, gt=0)
    """The error in one period beyond which `hete` and `hdr` grow linearly; from the data if left out."""
    cvar_level: float = Field(default=0.95, ge=0.5, lt=1)
    """`cvar` is the mean shortfall in the worst 1 - `cvar_level` of periods."""
    quantity: Quantity = "returns"
    """What is tracked."""
    sampling: Sampling = "daily"
    """The periods over which errors are measured; `daily` takes the rows as they are."""
    approximation: ApproximationName = "log"
    """The smooth function that stands in for the count of names."""

    min_weight: Weight = 0.0
    """The least weight of a name, if it is held."""
    max_weight: float = Field(default=1.0, gt=0, le=1)
    """The greatest weight of any name."""
    min_weights: dict[str, Weight] = Field(default_factory=dict)
    """Floors by symbol, in place of `min_weight`."""
    max_weights: dict[str, Weight] = Field(default_factory=dict)
    """Caps by symbol, in place of `max_weight`."""
    exclude: tuple[str, ...] = ()
    """Symbols that are never held."""
    must_hold: tuple[str, ...] = ()
    """Symbols that are held while they are eligible, at their floor or more (0.1% if they have none)."""
    do_not_trade: tuple[str, ...] = ()
    """Symbols that keep their current weight."""

    concentration: ConcentrationName | None = None
    """By issuer: `ucits` (5/10/40), `ucits_index` (20/35), `ric` (25/5/50) or `diversified` (75-5-10)."""
    max_active_weight: float | None = Field(default=None, gt=0, le=1)
    """The most that a name's weight may differ from the index's."""
    attributes: dict[str, AttributeLimits] = Field(default_factory=dict)
    """Screens and bounds on columns of the securities file, as in `{ carbon = { max_ratio = 0.5 } }`."""
    headroom: float = Field(default=0.1, ge=0, le=0.5)
    """The share of each limit that a design leaves for drift, if a breach of that limit would be cured."""

    turnover_penalty: float | None = Field(default=None, ge=0)
    """The price of trading, relative to a typical name's risk. On by default for `shrunk`, 0 for `sample`."""
    trade_penalty: float = Field(default=0.0, ge=0)
    """The price of each name traded, whatever the size, in the units of `turnover_penalty`."""
    max_turnover: Weight | None = None
    """The most one-way turnover in one rebalance. The first investment is exempt."""
    max_trades: int | None = Field(default=None, ge=0)
    """The most names traded in one rebalance. The first investment is exempt."""

    sector_sparsity: Literal["count", "share"] | None = None
    """Spread the names over sectors: evenly (`count`), or favouring large sectors (`share`)."""
    sector_limits: dict[str, WeightRange] = Field(default_factory=dict)
    """Bounds on the weight of each sector named, as in `{ Energy = { max = 0.05 } }`."""
    sector_band: Weight | None = None
    """The most that any sector's weight may differ from its weight in the benchmark."""
    groups: dict[str, GroupLimit] = Field(default_factory=dict)
    """Bounds on lists of names, as in `{ banks = { symbols = ["JPM", "BAC"], max = 0.04 } }`."""
    target_beta: float | None = None
    """The slope that the portfolio must have on the benchmark over the training window."""
    target_excess_return: float | None = Field(default=None, gt=-1)
    """The least yearly return over the benchmark that the portfolio must show in the training window."""

    selection: Selection = "weight"
    """For `two_step`: how the names are chosen."""
    allocation: Literal["optimized", "naive", "pruned"] = "optimized"
    """For `two_step`: how the chosen names are weighted."""
    seed: int = Field(default=0, ge=0)
    """For `selection = "random"`: the seed of the draw."""

    cost_rate: float = Field(default=0.001, ge=0, lt=1)
    """For `regression`: the cost of a trade, as a fraction of its value."""
    cost_limit: float | None = Field(default=None, ge=0, lt=1)
    """For `regression`: the most that one rebalance may cost, as a fraction of the fund's value."""
    regression: RegressionSettings = RegressionSettings()
    """For `regression`: its stages, further costs, lots and time limit."""

    long_only: bool = True
    """For `least_squares`: false allows short weights, which only `optimize` accepts."""
    l1_penalty: float = Field(default=0.0, ge=0)
    """For `least_squares`: lambda, the price of the sum of the weights. More gives fewer names."""

    @property
    def symbol_lists(self) -> dict[str, Collection[str]]:
        """The symbols that each setting mentions."""
        keys = ("min_weights", "max_weights", "exclude", "must_hold", "do_not_trade")
        groups = {f"groups.{name}": group.symbols for name, group in self.groups.items()}
        return {key: getattr(self, key) for key in keys} | groups

    @property
    def symbols(self) -> set[str]:
        """All that it mentions, in capitals."""
        return {symbol.upper() for symbols in self.symbol_lists.values() for symbol in symbols}

    @property
    def attribute_keys(self) -> set[str]:
        """The columns of the securities file that its limits read."""
        by_sector = self.sector_limits or self.sector_band is not None or self.sector_sparsity
        used = {"issuer": self.concentration, "sector": by_sector}
        return {*map(attribute_key, self.attributes), *(key for key in used if used[key])}

    @property
    def limits_holdings(self) -> bool:
        """Whether it has any limit that can be measured on the holdings at a close."""
        by_name = self.min_weight or self.max_weight < 1 or self.min_weights or self.max_weights
        lists = self.exclude or self.must_hold or self.groups or self.sector_limits or self.attributes
        return bool(self.holdings or self.concentration or by_name or lists or self.relative)

    @property
    def relative(self) -> bool:
        """Whether any limit depends on the index's weights."""
        ratios = any(limits.relative for limits in self.attributes.values())
        return ratios or self.sector_band is not None or self.max_active_weight is not None

    @property
    def allows_short(self) -> bool:
        return not self.long_only

    @model_validator(mode="after")
    def _refuse_what_would_be_ignored(self) -> Self:
        changed = [
            key
            for key, field in type(self).model_fields.items()
            if getattr(self, key) != field.get_default(call_default_factory=True)
        ]
        for applies, keys, reason in self._scopes():
            if not applies and (unused := [key for key in changed if key in keys.split()]):
                raise ValueError(f"{', '.join(unused)} cannot be used {reason}")
        if self.method in ("two_step", "regression") and self.holdings is None:
            raise ValueError(f"method = '{self.method}' needs holdings, the number of names to choose")
        if self.measure == "cvar" and self.solver == "mm":
            raise ValueError("measure = 'cvar' has no closed form, so solver = 'mm' cannot minimise it")
        if self.sector_sparsity and self.holdings is None and self.sparsity is None:
            raise ValueError("sector_sparsity needs holdings or sparsity")
        if self.regression.lots and self.cost_limit is None:
            raise ValueError("regression.lots needs cost_limit, which bounds the cash that lots leave over")
        return self

    def _scopes(self) -> list[tuple[bool, str, str]]:
        """Groups of keys: whether they have an effect here, and if not, why."""
        method, with_method = self.method, f"with method = '{self.method}'"
        naive = method == "two_step" and self.allocation == "naive"
        fitting = "measure turnover_penalty trade_penalty"
        limits = (
            "holdings min_weight max_weight min_weights max_weights must_hold max_turnover max_trades "
            "sector_limits sector_band groups solver concentration max_active_weight attributes headroom"
        )
        own_rates = None not in (self.regression.buy_rate, self.regression.sell_rate)
        return [
            (method == "regression", "cost_rate cost_limit regression", with_method),
            (method != "regression", "solver risk_model quantity sampling", with_method),
            (method != "regression", "target_excess_return", f"{with_method}; set regression.excess_return"),
            (not own_rates, "cost_rate", "together with both regression.buy_rate and regression.sell_rate"),
            (not self.regression.lots, "max_trades", "together with regression.lots"),
            (method == "sparse", "sparsity approximation sector_sparsity", with_method),
            (method in ("sparse", "two_step"), f"{fitting} target_beta target_excess_return", with_method),
            (method == "two_step", "selection allocation", with_method),
            (method == "least_squares", "long_only l1_penalty", with_method),
            (method != "full", "holdings risk_model quantity sampling", with_method),
            (not naive, f"{fitting} risk_model quantity sampling", "with allocation = 'naive'"),
            (self.long_only, f"{limits} l1_penalty", "with long_only = false"),
            (self.holdings is None, "sparsity", "together with holdings; give one of them"),
            (self.measure in ("hete", "hdr"), "huber_threshold", f"with measure = '{self.measure}'"),
            (self.measure == "cvar", "cvar_level", f"with measure = '{self.measure}'"),
            (self.selection == "random", "seed", "unless selection = 'random'"),
        ]
