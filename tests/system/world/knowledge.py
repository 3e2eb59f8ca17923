"""What the product could have known. It is excused these things, and no others:

- a broker's correction or bust, a fill beyond its order, a flow or a charge, until either its report or a
  statement that shows it has been loaded;
- a corporate action that the vendor has not yet stated rightly, unless a close that is loaded gives it away;
- a close or a rate that is a few percent wrong, until it is corrected;
- that a day is over, until one of its closes or a statement of it has been loaded.

A fill that an order asked for is never among them, however late its report.
"""

from tests.system.world.books import add_up


def standing_statement(world, *, with_cash=False):
    """The one that the product must go by: of the latest day, the last that it was given."""
    told = (statement for statement in world.broker.statements if statement.told)
    told = (statement for statement in told if statement.cash is not None or not with_cash)
    return max(told, key=lambda statement: (statement.day, statement.told), default=None)


def newest_close(world):
    days = [day for (_, day), quotes in world.vendor.quotes.items() if any(quote.told for quote in quotes)]
    statement = standing_statement(world)
    return max([*days, statement.day] if statement else days)


def hidden_actions(world, day):
    """Those up to that trade date which nothing that the product has could reveal."""

    def given_away(action):
        stated = [notice.action.day for notice in world.vendor.notices[action] if notice.told]
        return action.glaring and min(action.day, *stated, day) < day

    return [a for a in world.vendor.muddled(day) if a.kind != "dividend" and not given_away(a)]


def absurd_notices(world, day):
    """Those up to that day which stand with the product, and which anyone could see are wrong."""
    notices = (notice for action in world.vendor.muddled(day) for notice in world.vendor.notices[action])
    return [n for n in notices if n.absurd and n.told and not n.rejected and n.action.day <= day]


def converted_unseen(world):
    """The dollars that were changed, for trades or out of actions, at a rate that the product has not had."""
    unknown = world.pound.is_unknown
    trades = (trade[-1] for trade in world.broker.trades if trade[-1].pound and unknown(trade[-1].day))
    paid = [a for a in world.vendor.notices if a.company.abroad and unknown(a.pay_day or a.day)]
    return sum(abs(trade.outlay) for trade in trades) + len(paid) * world.settings.cash / 10


def touches(actions, company):
    return any(company in (action.company, action.acquirer) for action in actions)


def told_shares(ticket):
    return sum(execution.shares for trade in ticket.trades if (execution := last_told(trade)))


def last_told(trade):
    return next((execution for execution in reversed(trade) if execution.told), None)


def awaited(ticket):
    """The order's true fills that have not been reported, and that the product has every reason to expect."""
    if told_shares(ticket) >= ticket.shares:
        return []
    unreported = (trade for trade in ticket.trades if not last_told(trade) and trade[-1].shares)
    return [trade[0] for trade in unreported if not trade[0].surplus]


def knowable_books(world, *, for_cash=False):
    """The true books, less what is excused. Only a statement with cash shows what has become of the cash."""
    statement, broker = standing_statement(world, with_cash=for_cash), world.broker
    executions = []
    for ticket in broker.tickets:
        hidden = ticket.blind and touches(world.vendor.muddled(ticket.trade_date), ticket.company)
        expected = () if hidden else awaited(ticket)
        for trade in ticket.trades:
            known = (e for e in trade if e.told or e in expected or (statement and e.made < statement.made))
            executions += list(known)[-1:]
    payments = (p for p in broker.payments if p.told or (statement and p.day <= statement.day))
    return add_up(world, world.last_close, executions, payments)


def reported_books(world, day, hidden):
    """What the reports that the product has been given add up to, without the hidden actions."""
    executions = filter(None, map(last_told, world.broker.trades))
    actions = world.vendor.notices.keys() - hidden
    return add_up(world, day, executions, (p for p in world.broker.payments if p.told), actions)
