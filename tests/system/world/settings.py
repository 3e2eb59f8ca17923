"""The fund's settings, which differ from seed to seed, and which the operator edits."""

import json
from decimal import Decimal

from tests.system.world.abroad import SETTINGS
from tests.system.world.dice import Dice
from tests.system.world.mandate import MANDATES
from tests.system.world.market import DAYS

ACCOUNT = "U123"


class Settings:
    def __init__(self, world):
        dice = Dice(world, "settings")
        self.name, self.abroad = "core", world.seed % 5 == 4
        self.cash = Decimal(dice.choice((300_000, 1_000_000, 20_000_000)))
        self.withholding = Decimal(dice.choice(("0", "0.15")))
        self.order_days = dice.choice((1, 2, 3, 3))
        self.require_approval = dice.chance(0.4)
        self.excluded = {}
        """The companies, each with its ticker as it was written."""
        method = dice.choice(("full",) * 5 + ("two_step", "two_step", "sparse"))
        mandates = (None, None, "issuers", "cap" if method == "full" else None)
        self.mandate = Dice(world, "mandate").choice(mandates)
        holdings = (8, 9) if self.mandate else (4, 6)  # Fewer names may be too few issuers for the rule.
        self._keys = {
            "rebalance": dice.choice(("weekly", "monthly", "monthly", 8, 3)),
            "strategy.method": method,
            "strategy.lookback": 30,
            **({} if method == "full" else {"strategy.holdings": dice.choice(holdings)}),
            "orders.cash_buffer": dice.choice((0.0025, 0.01)),
            "triggers.flows": dice.chance(0.6),
            "triggers.index_exit": dice.chance(0.3),
            **({"triggers.idle_cash": 0.03} if dice.chance(0.4) else {}),
            **({"triggers.drift": 0.03} if dice.chance(0.2) else {}),
            "files.formats": dice.choice(([], ["ticket"], ["basket", "fix"])),
            **MANDATES[self.mandate],
            **(
                {"costs.conversion": 0, "costs.exchanges.XLON.commission.rate": 0.0001} if self.abroad else {}
            ),
        }

    def __str__(self):
        keys = {
            "benchmark": "IDX",
            "execution": "manual",
            "files.account": ACCOUNT,
            "cash": int(self.cash),
            "withholding": float(self.withholding),
            "order_days": self.order_days,
            "require_approval": self.require_approval,
            "strategy.exclude": list(self.excluded.values()),
        }
        lines = (f"{key} = {json.dumps(value)}" for key, value in (keys | self._keys).items())
        return "\n".join(
            (
                "input.settle_seconds = 0",
                f"[funds.{self.name}]",
                f"inception = {DAYS[0]}",
                *lines,
                *SETTINGS * self.abroad,
            )
        )
