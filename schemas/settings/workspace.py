"""trackline.toml as a whole."""

import re
from difflib import get_close_matches

from pydantic import Field, field_validator

from schemas.errors import SettingsError
from schemas.money import unit_of
from schemas.settings.base import Section
from schemas.settings.cluster import ClusterSettings
from schemas.settings.fund import FundSettings
from schemas.settings.layouts import LayoutSettings
from schemas.settings.market import MarketSettings
from schemas.settings.operations import AlertSettings, MonitoringSettings, ScheduleSettings
from schemas.settings.sources import CheckSettings, FeedSettings, InputSettings


class Settings(Section):
    market: MarketSettings = Field(default_factory=MarketSettings)
    columns: dict[str, str] = Field(default_factory=dict)
    """Headers that trackline does not recognise, mapped to its own column names."""
    layouts: dict[str, LayoutSettings] = Field(default_factory=dict)
    input: InputSettings = Field(default_factory=InputSettings)
    checks: CheckSettings = Field(default_factory=CheckSettings)
    feeds: dict[str, FeedSettings] = Field(default_factory=dict)
    schedule: ScheduleSettings = Field(default_factory=ScheduleSettings)
    alerts: AlertSettings = Field(default_factory=AlertSettings)
    monitoring: MonitoringSettings = Field(default_factory=MonitoringSettings)
    cluster: ClusterSettings = Field(default_factory=ClusterSettings)
    funds: dict[str, FundSettings] = Field(default_factory=dict)

    @field_validator("funds")
    @classmethod
    def _names_suit_folders_and_order_ids(cls, funds: dict[str, FundSettings]) -> dict[str, FundSettings]:
        for name in funds:
            if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
                raise ValueError(
                    f"the name {name!r} goes into folders and order ids: start it with a letter or digit, "
                    "and use at most 40 letters, digits, '-' and '_'"
                )
        if len({name.lower() for name in funds}) < len(funds):
            raise ValueError("two names differ only in case, so their folders could collide")
        return funds

    def currency_of(self, fund: FundSettings) -> str:
        return fund.currency or unit_of(self.market.currency)

    def fund(self, name: str) -> FundSettings:
        if name not in self.funds:
            nearest = get_close_matches(name, self.funds, n=1, cutoff=0)
            hint = f"the nearest is '{nearest[0]}'" if nearest else "it lists none"
            raise SettingsError(f"trackline.toml has no fund '{name}'; {hint}")
        return self.funds[name]
