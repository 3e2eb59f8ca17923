"""The investors. Their flows reach the product from the operator, from the transfer agent, or from both."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from tests.system.world.broker import Payment
from tests.system.world.dice import Dice
from tests.system.world.market import DAYS, later, money
from tests.system.world.post import News


@dataclass(eq=False, kw_only=True)
class Advice(News):
    """The transfer agent's word of a flow."""

    flow: Payment
    settings: object

    def rows(self):
        yield "flows.csv", {"fund": self.settings.name, "date": self.flow.day, "amount": self.flow.amount}

    def arrive(self, moment):
        super().arrive(moment)
        self.flow.told = self.flow.told or moment


class Investors:
    def __init__(self, world):
        self.world, self.dice = world, Dice(world, "investors")
        self.flows, self._payouts, self._to_key = [], [], []
        self.leaving = None
        """The day as of which they have redeemed in full."""
        leave = self.dice.chance(0.15)
        self._notice_day = DAYS[world.stormy_days - self.dice.randint(3, 12)] if leave else date.max

    @property
    def payments(self):
        return [*self.flows, *self._payouts]

    def act(self):
        world, dice = self.world, self.dice
        settled = all(flow.told and flow.day < world.today for flow in self.flows)
        if world.today >= self._notice_day:
            if settled and not self.leaving and not world.calm:
                self.leaving = later(world.today, dice.randint(0, 2))
                world.product("flow", world.settings.name, "--redeem-all", "--date", self.leaving, sure=True)
        elif dice.fault("subscribe", 0.04):
            self.place(dice.choice((0.01, 0.1, 0.5)), dice.choice((0, 0, 1, 3)))
        elif settled and dice.fault("redeem", 0.05):
            self.place(-dice.choice((0.01, 0.1, 0.3, 0.6)), dice.choice((0, 0, 1, 3)))
        self.key_flows()

    def place(self, share, notice):
        """A flow of about this share of the fund, in `notice` days."""
        world, dice = self.world, self.dice
        amount = money(world.true_value() * Decimal(share * dice.uniform(0.9, 1.1)))
        self.flows.append(flow := Payment(day=later(world.today, notice), amount=amount))
        delay = 2 * notice + dice.randint(2, 6) if dice.fault("are reported late", 0.2) else 0
        world.say(f"investors move {amount} on {flow.day}, which is reported in {delay} half days")
        keyed = dice.chance(0.6)
        both = dice.fault("are reported by both", 0.25)
        if keyed or both:
            self._to_key.append((world.half_days + delay, flow))
            if dice.fault("are keyed twice", 0.2):
                self._to_key.append((world.half_days + delay + dice.randint(0, 3), flow))
        if both or not keyed:
            advice = Advice(flow=flow, settings=world.settings)
            world.post.send(self, advice, delay + both * dice.randint(0, 4))

    def key_flows(self, *, everything=False):
        world = self.world
        for entry in [entry for entry in self._to_key if everything or entry[0] <= world.half_days]:
            self._to_key.remove(entry)
            self.key(entry[1])

    def key(self, flow):
        world, way = self.world, "--subscribe" if flow.amount > 0 else "--redeem"
        world.product(
            "flow", world.settings.name, way, abs(flow.amount), "--date", flow.day, sure=not flow.told
        )
        flow.told = flow.told or world.moment()

    def answer(self):
        self.key_flows(everything=True)
        self.world.post.hurry(self)

    def collect(self):
        """After a full redemption, the broker pays them whatever the product says is theirs."""
        if self.leaving:
            rows = self.world.product.sql(
                "SELECT date, sum(amount) FROM ops.cash_ledger WHERE reference LIKE 'payout %' GROUP BY 1"
            )
            more = len(rows) > len(self._payouts)
            self._payouts = [Payment(day=day, amount=amount, told=1) for day, amount in rows]
            if more:
                self.world.judge.investors_are_paid()
