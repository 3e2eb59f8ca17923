"""The operator's verdict on each row in quarantine, after a call to whoever sent it."""

from functools import singledispatch

from tests.system.world.abroad import Rate
from tests.system.world.feeds import Notice, Phantom, Quote
from tests.system.world.investors import Advice
from tests.system.world.judge import require
from tests.system.world.reports import Execution
from tests.system.world.settings import ACCOUNT

ACCEPT, REJECT, WAIT = "accept", "reject", None


def review_quarantine(world):
    """Returns whether anything was decided."""
    decided, seen = False, set()
    query = "SELECT id, file, line, reason FROM ops.quarantine WHERE status = 'held' ORDER BY id"
    while entries := [entry for entry in world.product.sql(query) if entry.id not in seen]:
        entry = entries[0]
        seen.add(entry.id)
        world.say(f"    in quarantine, {entry.file}:{entry.line}: {entry.reason}")
        if decision := verdict(world.post.lines[entry.file, entry.line], world):
            decided |= world.product("quarantine", decision, entry.id).ok
    return decided


@singledispatch
def verdict(news, world):
    """A report that is true and cannot be placed yet. It is tried again."""
    return ACCEPT


@verdict.register
def _(quote: Quote, world):
    if quote.close != quote.true or _unexplained(quote, world):
        return WAIT
    if quote.day in quote.company.crashes:
        before = world.vendor.quotes[quote.company, quote.company.session(quote.day, -1)]
        plain = len(before) == 1 and before[0].told and before[0].told < quote.told
        require(not plain, "refused", f"the real crash of {quote.company} on {quote.day} waits for a person")
    return ACCEPT


@verdict.register
def _(rate: Rate, world):
    return ACCEPT if rate.rate == rate.true else WAIT


@verdict.register
def _(phantom: Phantom, world):
    return REJECT


@verdict.register
def _(notice: Notice, world):
    if notice.action in world.vendor.notices and not notice.cancelled:
        doubted = any(a.company is notice.action.company for a in world.vendor.muddled(world.today))
        quote = world.vendor.quoted(notice.action.company, notice.action.day)
        return WAIT if doubted or (quote and quote.wild) else ACCEPT
    notice.rejected = True
    return REJECT


@verdict.register
def _(advice: Advice, world):
    flow = advice.flow
    query = "SELECT FROM ops.flows WHERE date = :day AND amount = :amount"
    return REJECT if world.product.sql(query, day=flow.day, amount=flow.amount) else ACCEPT


@verdict.register
def _(execution: Execution, world):
    if execution.ticket.account != ACCOUNT:
        return REJECT
    [trade] = [trade for trade in execution.ticket.trades if execution in trade]
    if not all(each.told for each in trade):
        return WAIT
    booked = {fill_id for (fill_id,) in world.product.sql("SELECT fill_id FROM ops.fills")}
    standing = [each for each in trade if each.fill_id in booked]
    return REJECT if standing == [each for each in trade[-1:] if each.shares] else ACCEPT


def _unexplained(quote, world):
    return any(action.company is quote.company for action in world.vendor.muddled(quote.day))
