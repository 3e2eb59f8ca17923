"""The operator, who edits the settings and follows the runbook, through the product's commands alone.

The truth is used only as by someone who rings the broker or the vendor. No difference is ever adjusted away
but a charge that the broker names, so books that agree in the end have been made to agree by the product.
"""

import re

from tests.system.world import knowledge
from tests.system.world.broker import Payment
from tests.system.world.dice import Dice
from tests.system.world.mandate import may_exclude
from tests.system.world.quarantine import review_quarantine


class Operator:
    def __init__(self, world):
        self.world, self.dice, self.product = world, Dice(world, "operator"), world.product
        self._diligence = self.dice.choice((0.15, 0.35, 0.8))
        self.failed = {}

    def edit_settings(self):
        dice, settings = self.dice, self.world.settings
        if dice.fault("changes the exclusions", 0.03):
            self._exclude()
        elif dice.fault("switches approval", 0.01):
            settings.require_approval = not settings.require_approval
            self.world.say(f"the operator sets require_approval to {settings.require_approval}")
        elif dice.fault("renames the fund", 0.006):
            return self._rename()
        elif dice.fault("asks for a rebalance", 0.05):
            self._orders("request")
        return self.product.save_settings()

    def attend(self):
        """Look at the status, and perhaps deal with what it lists."""
        failed = self.failed_checks()
        if self.world.calm or self.dice.chance(self._diligence):
            if failed.keys() - {"approval", "unfilled", "delivery", "sent_orders", "limits"}:
                self._ring_round(failed)
                failed = self.failed_checks()
            for check, remedy in self._runbook.items():
                if check in failed and remedy(failed[check]):
                    failed = self.failed_checks()
        if "approval" in failed and not self.dice.fault("approves late", 0.3):
            self._approve(failed["approval"])

    def failed_checks(self):
        query = 'SELECT "check", detail FROM ops.health WHERE NOT ok ORDER BY 1, 2'
        if not self.product.checked:
            self.product("status", "--json", sure=True)
        failed = dict(self.product.sql(query))
        for check, detail in failed.items() if failed != self.failed else ():
            self.world.say(f"    needs a person, {check}: {detail}")
        self.failed = failed
        if not failed:
            self.world.judge.health_is_claimed()
        return failed

    @property
    def _runbook(self):
        """Each remedy returns whether it did anything."""
        return {
            "quarantine": self._review,
            "reconciliation": self._book_charges,
            "settlement": self._settle,
            "sent_orders": self._stop_orders,
            "delivery": self._deliver,
            "unfilled": self._resend,
            "cash": self._mend_cash,
            "limits": self._mend_limits,
        }

    def _ring_round(self, failed):
        world, asked = self.world, failed.keys()
        if asked & {"run", "prices", "quarantine", "reconciliation", "rebalance"}:
            world.vendor.answer()
        if asked & {"currencies", "quarantine", "reconciliation", "rebalance"}:
            world.pound.answer()
        if asked & {"run", "fills", "reconciliation", "settlement"}:
            world.broker.answer()
        if "reconciliation" in asked:
            world.investors.answer()
            world.broker.send_statement()
        if world.post.due or "books" in asked:
            world.say("the operator rings round")
            self.product.run()

    def _review(self, _):
        return review_quarantine(self.world) and self.product.run()

    def _book_charges(self, _):
        charges = [charge for charge in self.world.broker.charges if not charge.told]
        for charge in charges:
            words = "--cash", charge.amount, "--date", charge.day, "--reason", "the broker's charges"
            reply = self.product("adjust", self.world.settings.name, *words)
            if reply.ok or "is stored" in reply.text:
                charge.told = self.world.moment()
        return charges

    def _settle(self, _):
        """Give the word only on orders that the broker has finished with, and has reported in full."""
        tickets = {ticket.order_id: ticket for ticket in self.world.broker.tickets}
        done = [
            order_id
            for order_id in self._orders_in("unsettled")
            if not (ticket := tickets.get(order_id))
            or not (ticket.working or any(not each.told for trade in ticket.trades for each in trade))
        ]
        return done and self._orders("settle", *done, "--reason", "rang the broker")

    def _stop_orders(self, _):
        world = self.world
        waiting = [t for t in world.broker.tickets if t.working and t.trade_date > world.last_close]
        for ticket in waiting:
            world.broker.stop(ticket)
        return waiting and self._orders("cancel", *(t.order_id for t in waiting)) and self._orders("request")

    def _deliver(self, detail):
        if "the gate" in detail:
            return self._start_afresh(detail)
        if self.product.orders.is_file() and self.dice.chance(0.4):
            return self._orders("export", "--to", self.product.by_hand / "fund")
        self.product.mend_folder()
        return self.product.run()

    def _resend(self, _):
        if self.dice.chance(0.8) and self._orders("resend").ok:
            return True
        return self._orders("cancel", "--unfilled")

    def _mend_cash(self, detail):
        world, true = self.world, self.world.broker.books()
        if world.investors.leaving and true.cash < 0 and not any(true.shares.values()):
            world.say("the manager makes good what the broker took back after the investors were paid")
            world.broker.charges.append(Payment(day=world.last_close, amount=-true.cash))
            return self._book_charges(detail)
        return "lies idle" in detail and self._orders("request")

    def _mend_limits(self, detail):
        return "orders request" in detail and self._orders("request")

    def _approve(self, _):
        reply = self._orders("approve", "--by", "operator")
        if "the gate" in reply.text:
            self._start_afresh(reply.text)

    def _start_afresh(self, refusal):
        """Do to the letter what the gate's refusal says."""
        advice = re.search(r"`trackline orders cancel \S+ (--\w+)`", refusal)
        return advice and self._orders("cancel", advice[1]) and self._orders("request")

    def _exclude(self):
        world, excluded = self.world, self.world.settings.excluded
        if len(excluded) == 2:
            del excluded[next(iter(excluded))]
        else:
            known = [c for c in world.market.companies if world.today in c.tickers and c not in excluded]
            unclear = world.vendor.muddled(world.today)
            company = self.dice.choice([c for c in known if not knowledge.touches(unclear, c)])
            new = company.tickers[world.today] not in excluded.values()
            if new and may_exclude(world.settings.mandate, company):
                excluded[company] = company.tickers[world.today]
        world.say(f"the operator excludes {excluded}")

    def _rename(self):
        """The new name is sometimes run before the books have been moved to it."""
        settings, product = self.world.settings, self.product
        product.mend_folder()
        product.run_to_the_end()
        old, settings.name = settings.name, f"{settings.name}x"
        self.world.say(f"the operator renames the fund to {settings.name}")
        product.save_settings()
        if self.dice.chance(0.5):
            product("run")
        product("fund", "rename", old, settings.name, sure=True)

    def _orders(self, command, *words):
        words += ("--by", "operator") if command == "settle" else ()
        return self.product("orders", command, self.world.settings.name, *words)

    def _orders_in(self, state):
        rows = self.product.sql(
            "SELECT order_id FROM ops.orders WHERE state = :state ORDER BY 1", state=state
        )
        return [order_id for (order_id,) in rows]
