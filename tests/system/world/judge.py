"""The invariants. Each is judged against the world's truth, less what `knowledge.py` excuses."""

from decimal import Decimal

from db.invariants import violations
from tests.system.world import knowledge
from tests.system.world.mandate import limits
from tests.system.world.market import later

PRICE_TOLERANCE = Decimal("0.0011")
RATE_TOLERANCE = Decimal("0.0051")
CASH_TOLERANCE = Decimal(1)
LIMIT_TOLERANCE = Decimal("1e-6")
PRICE_RISK = Decimal("0.04")
"""How much more than its order a purchase may turn out to cost, while its fill is not known."""


class Violation(AssertionError):  # noqa: N818
    def __init__(self, invariant, detail):
        super().__init__(f"{invariant}: {detail}")
        self.invariant = invariant


def require(holds, invariant, detail):
    if not holds:
        raise Violation(invariant, detail)


class Judge:
    def __init__(self, world):
        self.world, self.cures = world, 0

    def orders_leave(self, tickets):
        if not tickets:
            return
        world, trade_date = self.world, min(ticket.trade_date for ticket in tickets)
        newest = knowledge.newest_close(world)
        require(
            newest < trade_date, "stale", f"orders left for {trade_date}, and {newest} is known to be over"
        )
        known = knowledge.knowable_books(world)
        for ticket in tickets:
            hidden = knowledge.hidden_actions(world, ticket.trade_date)
            self._not_sent_twice(ticket)
            named = ticket.company or next((a.company for a in hidden if a.ticker == ticket.ticker), None)
            require(named, "wrong company", f"{ticket} names no company that is listed on {trade_date}")
            forbidden = ticket.sign > 0 and named in world.settings.excluded
            require(not forbidden, "excluded", f"{ticket} buys {named}")
            ticket.blind = knowledge.touches(hidden, named)
            if not ticket.blind:
                self._sized_on_a_good_price(ticket)
                self._sized_on_true_shares(ticket, known)
        if world.settings.mandate:
            self._cure_is_needed(tickets)
        purchase_days = {ticket.trade_date for ticket in tickets if ticket.sign > 0}
        for day in purchase_days:
            self._paid_for([ticket for ticket in tickets if ticket.trade_date <= day], day)
        if not (purchase_days or world.investors.leaving):
            self._cash_is_needed(tickets)

    def market_closes(self):
        """Only a slip of the broker's, or an action that took an order by surprise, may cause a short."""
        broker = self.world.broker
        for day, company in broker.books().shorts[:1]:
            own = [ticket for ticket in broker.tickets if ticket.company is company]
            sale = [ticket for ticket in own if ticket.sign < 0 and ticket.trade_date <= day][-1]
            slips = (e for trade in broker.trades for e in trade if e.surplus or e.replaces)
            merged = [a.company for a in self.world.vendor.notices if a.acquirer is company]
            unknown = (e.company in (company, *merged) and not (e.told and e.told < sale.left) for e in slips)
            require(sale.blind or any(unknown), "short", f"{sale} left the fund short of {company} on {day}")

    def investors_are_paid(self):
        """A full redemption takes no more than there is."""
        world = self.world
        cash = max(knowledge.knowable_books(world, for_cash=True).cash, world.broker.books().cash)
        excused = world.vendor.muddled(world.last_close) or knowledge.converted_unseen(world)
        require(excused or cash >= -CASH_TOLERANCE, "overspent", f"the payout leaves {cash}")

    def health_is_claimed(self):
        """The product says that nothing needs a person."""
        for contrary in self._contrary_news():
            raise Violation("false health", contrary)

    def all_news_is_in(self):
        world, true = self.world, self.world.broker.books()
        shares, cash = self._our_books(world.last_close)
        theirs = true.by_ticker(world.last_close)
        require(shares == theirs, "books differ", f"we hold {shares}, and the broker {theirs}")
        require(abs(cash - true.cash) <= CASH_TOLERANCE, "books differ", f"cash is {true.cash}, not {cash}")
        with world.product.engine.connect() as connection:
            require(not (broken := violations(connection)), "books differ", broken)

    def trading_has_resumed(self):
        world, true = self.world, self.world.broker.books()
        held = [company for company, shares in true.shares.items() if shares]
        if world.investors.leaving:
            require(not held and true.cash <= CASH_TOLERANCE, "stuck", f"{held} and {true.cash} are left")
        else:
            idle = true.cash / world.true_value()
            require(abs(idle) < 0.04, "stuck", f"{idle:.1%} of the fund is in cash after a rebalance")
            require(
                not set(held) & set(world.settings.excluded), "stuck", "an excluded company is still held"
            )

    def _not_sent_twice(self, ticket):
        for earlier in self.world.broker.tickets:
            require(earlier.order_id != ticket.order_id, "sent twice", f"{ticket} has left before")
            if earlier.company and earlier.company is ticket.company:
                live = earlier.working and (earlier.carried or earlier.trade_date > self.world.last_close)
                require(not live, "sent twice", f"{ticket} left while {earlier} is being worked")
                unreported = knowledge.awaited(earlier)
                require(not unreported, "sent twice", f"{ticket} left before the fills of {earlier} came")

    def _sized_on_a_good_price(self, ticket):
        world, company = self.world, ticket.company
        quote = world.vendor.quoted(company, ticket.decided)
        require(quote and not quote.wild, "price in doubt", f"{ticket} rests on {quote and quote.close}")
        for notice in knowledge.absurd_notices(world, quote.day):
            require(
                notice.action.company is not company, "price in doubt", f"{ticket}, after {notice.action}"
            )
        ratio = world.market.split_on(company, ticket.trade_date)
        price = quote.close * ratio.denominator / ratio.numerator
        require(abs(ticket.price / price - 1) <= PRICE_TOLERANCE, "wrong price", f"{ticket} is worth {price}")
        due = company.session(ticket.decided, 1)
        require(ticket.trade_date == due, "wrong day", f"{ticket} is for {ticket.trade_date}, not {due}")
        if company.abroad:
            require(world.pound.is_current(ticket.decided), "rate in doubt", f"{ticket} has no current rate")
            rate = world.pound.believed(company, ticket.decided)
            require(
                abs(ticket.rate / rate - 1) <= RATE_TOLERANCE,
                "wrong rate",
                f"{ticket}: {ticket.rate}, not {rate}",
            )

    def _sized_on_true_shares(self, ticket, known):
        world, company, decided = self.world, ticket.company, ticket.decided
        if decided < world.last_close:
            return  # Its day is over, unknown to the product, and the broker will reject it.
        held, true = known.shares[company], world.broker.books().shares[company]
        believed = self._our_books(decided)[0].get(company.tickers[decided], 0)
        require(believed in (held, true), "wrong size", f"{ticket} takes {held} shares for {believed}")
        limit = believed * world.market.split_on(company, ticket.trade_date)
        require(ticket.sign > 0 or ticket.shares <= limit, "short", f"{ticket} sells more than {limit}")

    def _paid_for(self, tickets, trade_date):
        """Purchases may spend the list's sales up to their own day, and the cash that will truly be there."""
        world, broker = self.world, self.world.broker
        if trade_date <= world.last_close:
            return
        cash = max(knowledge.knowable_books(world, for_cash=True).cash, broker.books().cash)
        cash += sum(p.amount for p in broker.payments if p.told and world.last_close < p.day <= trade_date)
        purchases = [ticket for ticket in broker.tickets if ticket.sign > 0]
        cash -= sum((t.shares - t.filled) * t.share_value for t in purchases if t.working and t.carried)
        at_risk = (t.shares * t.share_value for t in purchases if t.working or knowledge.awaited(t))
        tolerance = CASH_TOLERANCE + PRICE_RISK * (sum(at_risk) + knowledge.converted_unseen(world))
        net = sum(ticket.sign * ticket.shares * ticket.share_value for ticket in tickets)
        require(net <= max(cash, 0) + tolerance, "overspent", f"net purchases are {net}, and cash is {cash}")

    def _cash_is_needed(self, sales):
        """Cash that sales have raised, reported or not, is not raised again by the sale of other names."""
        world, broker = self.world, self.world.broker
        day, trade_date = sales[0].decided, later(sales[0].decided, 1)
        if not self._plainly_decided(day, "overdraft", "flow"):
            return
        unsettled = self._unsettled()
        cash = knowledge.reported_books(world, day, ()).cash
        cash += sum(min(p.amount, 0) for p in broker.payments if p.told and day < p.day <= trade_date)
        for ticket in broker.tickets:
            if ticket.sign < 0:
                cash -= sum(fill.outlay for fill in knowledge.awaited(ticket)) * (1 - 2 * PRICE_RISK)
            elif ticket.order_id in unsettled:
                cash -= max(ticket.shares - knowledge.told_shares(ticket), 0) * ticket.share_value
        raised = sum(sale.shares * sale.share_value for sale in sales)
        spare = cash + raised - Decimal("0.03") * world.true_value()
        require(spare <= 0, "sent twice", f"sales raise {raised}, and cash was {cash:.2f}")

    def _cure_is_needed(self, tickets):
        """A breach that sales have ended, reported or not, is not cured again, not even in other names."""
        world, day = self.world, tickets[0].decided
        if not self._plainly_decided(day, "breach"):
            return
        shares, unsettled = knowledge.reported_books(world, day, ()).shares, self._unsettled()
        for ticket in world.broker.tickets:
            if ticket.sign < 0:
                shares[ticket.company] -= sum(fill.shares for fill in knowledge.awaited(ticket))
            elif ticket.company and ticket.order_id in unsettled:
                shares[ticket.company] += max(ticket.shares - knowledge.told_shares(ticket), 0)
        if world.settings.mandate == "cap" and any(t.company in world.settings.excluded for t in tickets):
            return  # Such a fund cures an exclusion too.
        if standing := self._limits(shares, day):
            needed = any(weight > bound * (1 - PRICE_TOLERANCE) for _, weight, bound in standing)
            require(needed, "sent twice", f"a cure leaves, and no limit is broken: {standing}")
            self.cures += 1

    def _plainly_decided(self, day, *triggers):
        """Whether that day's orders are for one of these reasons, with no fill or action in doubt."""
        world, sql = self.world, self.world.product.sql
        query = "SELECT FROM ops.rebalances WHERE date = :day AND trigger = ANY(:triggers)"
        held = sql("SELECT FROM ops.quarantine WHERE status = 'held' AND kind = 'fills'")
        clear = not (held or day < world.last_close or world.vendor.muddled(day))
        return clear and sql(query, day=day, triggers=list(triggers))

    def _unsettled(self):
        query = "SELECT order_id FROM ops.orders WHERE state = 'unsettled'"
        return {order_id for (order_id,) in self.world.product.sql(query)}

    def _limits(self, shares, day):
        """Each limit's companies, weight and bound, at the vendor's closes. Without a good close, none."""
        world = self.world
        quotes = {company: world.vendor.quoted(company, day) for company, held in shares.items() if held}
        [(nav,)] = world.product.sql("SELECT nav FROM ops.nav WHERE date = :day", day=day)
        if nav <= 0 or not all(quote and not quote.wild for quote in quotes.values()):
            return []
        values = {
            company: shares[company] * quote.close * world.pound.believed(company, day)
            for company, quote in quotes.items()
        }
        return [(each, value / nav, bound) for each, value, bound in limits(world.settings.mandate, values)]

    def _contrary_news(self):
        world, vendor = self.world, self.world.vendor
        [(day,)] = world.product.sql("SELECT max(date) FROM ops.nav")
        shares, _ = self._our_books(day)
        listed = [company for company in world.market.companies if day in company.tickers]
        complete = all(vendor.quoted(company, later(day, 1)) for company in (*listed, world.market.index))
        if complete and world.product.last_command == "run":
            yield f"the closes after {day} are loaded and not booked"

        statement = knowledge.standing_statement(world)
        if statement and statement.day <= day:
            then, _ = self._our_books(statement.day)
            renamed = any(action.kind == "rename" for action in vendor.muddled(statement.day))
            if then != statement.shares and not renamed:
                yield f"the statement of {statement.day} has {statement.shares}, and the books {then}"
        statement = knowledge.standing_statement(world, with_cash=True)
        if statement and statement.day <= day and not world.investors.leaving:
            _, cash = self._our_books(statement.day)
            if abs(statement.cash - cash) > CASH_TOLERANCE:
                yield f"the statement of {statement.day} has {statement.cash} in cash, and the books {cash}"

        hidden = [action for action in vendor.muddled(day) if not action.glaring]
        reported = knowledge.reported_books(world, day, hidden)
        for company in listed:
            held, quote = shares.get(company.tickers[day], 0), vendor.quoted(company, day)
            if held != reported.shares[company] and not knowledge.touches(hidden, company):
                yield f"the reports add up to {reported.shares[company]} {company}, and the books have {held}"
            if held and (not quote or quote.wild):
                yield f"{company} is held, and has no good close on {day}"
            if held and company.abroad and not world.pound.is_current(day):
                yield f"{company} is held, and the pound has no current rate on {day}"

        if world.settings.mandate and not (world.investors.leaving or vendor.muddled(day)):
            for companies, weight, bound in self._limits(reported.shares, day):
                if weight > bound + LIMIT_TOLERANCE:
                    yield f"{companies} weigh {weight:.4%} on {day}, and the limit is {bound:.0%}"

        for ticket in world.broker.tickets:
            if (
                knowledge.awaited(ticket)
                and ticket.company.session(ticket.decided, world.settings.order_days) <= day
            ):
                yield f"the fills of {ticket} are overdue"

    def _our_books(self, day):
        rows = self.world.product.sql(
            "SELECT symbol, shares FROM ops.positions WHERE date = :day "
            "UNION ALL SELECT NULL, cash FROM ops.nav WHERE date = :day",
            day=day,
        )
        return {symbol: int(shares) for symbol, shares in rows if symbol}, dict(rows).get(None)
