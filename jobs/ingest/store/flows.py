"""Subscriptions and redemptions: each is booked once, whoever reports it and however often."""

from datetime import date, timedelta
from decimal import Decimal

from db.alerts import raise_alerts
from db.books.flows import StoredFlow, find_flows, flows_after, full_redemption, paid_out
from db.books.funds import FundRow, day_before
from db.books.inputs import add_transfers, read_transfers
from db.books.state import read_valuation
from jobs.ingest.store.context import GENERATED, LoadContext, Row
from schemas.alerts import Alert, AlertKind
from schemas.books import Entry, EntryKind, Valuation
from schemas.errors import InputError
from schemas.money import ZERO, book_decimals, cents

TWIN_DAYS = timedelta(days=4)
"""Two sources may date one flow by its order, its trade or its payment, with a weekend between."""
ROUNDING = Decimal(1)
"""A redemption this close to NAV is of the whole."""
LARGE_OVERDRAFT = Decimal("0.1")
"""As a share of the NAV that is left."""


def store_flow(load: LoadContext, row: Row, fund: FundRow, *, keyed: bool = False) -> bool:
    """Returns whether the flow is new."""
    load.check_day(fund, row["date"], trading=False)
    if row.get("currency") not in (None, currency := load.currency(fund)):
        raise InputError(
            f"the flow is in {row['currency']}, and the books are in {currency}: give what it brought"
        )
    amount = cents(cents(row["amount"], book_decimals(currency)))
    if not amount:
        raise InputError("the amount is zero")
    # The id stays with the row, or in quarantine the second of two equal flows would pass for the first.
    row["flow_id"] = row["flow_id"] or load.generate_id(fund.name, row["date"], amount)
    flow = Entry(
        date=row["date"],
        kind=EntryKind.FLOW,
        reference=row["flow_id"],
        reason=row["note"] or ("subscription" if amount > 0 else "redemption"),
        cash=amount,
    )
    nearby = find_flows(load.connection, fund, flow.reference, flow.date - TWIN_DAYS, flow.date + TWIN_DAYS)
    if any(_under_another_name(each.entry, flow) for each in nearby):
        return False
    for known in (each.entry for each in nearby if each.entry.reference == flow.reference):
        if known != flow:
            raise InputError(
                f"flow {flow.reference} is booked as {known.cash} on {known.date}: offset it with another"
            )
        return False
    if not load.trusted:
        _refuse_a_twin(flow, nearby, keyed=keyed)

    in_full = _undoes_full_redemption(load, fund, flow) or (
        amount < 0 and _takes_everything(load, fund, flow)
    )
    if amount < 0 and not in_full:
        _warn_of_gearing(load, fund, flow)
    add_transfers(load.connection, fund, [flow], load.load_id, in_full=in_full)
    if in_full and amount < 0:
        load.notes.append(
            f"{fund.name} is redeemed in full on {flow.date}, and pays out what its sales bring"
        )
    return True


def worth(load: LoadContext, fund: FundRow, day: date) -> Decimal:
    """The last NAV before the day, plus the flows since."""
    settings, valuation = load.settings.fund(fund.name), _valuation_before(load, fund, day)
    if valuation is None and settings.opening_positions:
        return Decimal("Infinity")  # not known until the fund has been valued
    return (valuation.nav if valuation else settings.cash) + _flows_since(load, fund, valuation, day)


def _under_another_name(known: Entry, flow: Entry) -> bool:
    """A generated id depends on the fund's name, and ends with the flow's place among its twins."""
    generated = known.reference.startswith(GENERATED) and flow.reference.startswith(GENERATED)
    same_place = known.reference.rpartition("-")[2] == flow.reference.rpartition("-")[2]
    return generated and same_place and (known.date, known.cash) == (flow.date, flow.cash)


def _refuse_a_twin(flow: Entry, nearby: list[StoredFlow], *, keyed: bool) -> None:
    for other in (each for each in nearby if each.entry.cash == flow.cash):
        twin = other.entry
        one_has_an_id = twin.reference.startswith(GENERATED) != flow.reference.startswith(GENERATED)
        if other.keyed != keyed or (not keyed and one_has_an_id and twin.date == flow.date):
            raise InputError(
                f"it looks like flow {twin.reference} of {twin.cash:,} on {twin.date} again, "
                "from another source; "
                f"if it is a second one, {'add --again' if keyed else 'accept it'}"
            )


def _undoes_full_redemption(load: LoadContext, fund: FundRow, flow: Entry) -> bool:
    """Until a full redemption has been paid out, the fund takes no other flow than its opposite."""
    since = full_redemption(load.connection, fund, date.max)
    if since is None or flow.date < since:
        return False
    if paid := paid_out(load.connection, fund, since):
        if flow.cash > 0 and flow.date > paid:
            return False
        raise InputError(
            f"{fund.name} was redeemed in full, and paid out on {paid}; that flow is in its books"
        )
    asked = -[each for each in find_flows(load.connection, fund, "", since, since) if each.in_full][
        -1
    ].entry.cash
    if flow.cash != asked:
        raise InputError(f"{fund.name} is redeemed in full on {since}; a subscription of {asked} undoes that")
    return True


def _takes_everything(load: LoadContext, fund: FundRow, flow: Entry) -> bool:
    before = worth(load, fund, flow.date)
    navs = [before]
    if own_day := _valuation_before(load, fund, flow.date + timedelta(days=1)):
        navs += [own_day.nav] if own_day.date == flow.date else []
    if any(abs(nav + flow.cash) < ROUNDING for nav in navs):
        if later := flows_after(load.connection, fund, flow.date):
            raise InputError(f"it takes all of {fund.name}, which has a later flow, on {later[0].date}")
        return True
    if -flow.cash > before:
        raise InputError(
            f"a redemption of {-flow.cash} is more than the {before} that {fund.name} is worth; "
            f"to take everything, use `trackline flow {fund.name} --redeem-all`"
        )
    return False


def _warn_of_gearing(load: LoadContext, fund: FundRow, flow: Entry) -> None:
    valuation = _valuation_before(load, fund, flow.date)
    ahead = load.settings.fund(fund.name).triggers.flows and flow.date > (fund.last_day or date.max)
    if valuation is None or ahead:
        return
    flows = _flows_since(load, fund, valuation, flow.date) + flow.cash
    overdraft, left = -(valuation.cash + flows), valuation.nav + flows
    if overdraft > LARGE_OVERDRAFT * left:
        message = (
            f"the redemption of {-flow.cash:,} on {flow.date} overdraws {fund.name} by about "
            f"{overdraft:,} until its "
            f"sales trade, so for a day the {left:,} that is left moves {1 + overdraft / left:.1f} "
            "times as much as "
            "the market; with triggers.flows, a redemption that is known ahead is sold for on its own day"
        )
        load.notes.append(f"warning: {message}")
        news = Alert(
            kind=AlertKind.LARGE_REDEMPTION,
            fund=fund.name,
            date=flow.date,
            subject=flow.reference,
            message=message,
            lasting=False,
        )
        raise_alerts(load.connection, [news])


def _valuation_before(load: LoadContext, fund: FundRow, day: date) -> Valuation | None:
    previous = day_before(load.connection, fund, day)
    return read_valuation(load.connection, fund, previous) if previous else None


def _flows_since(load: LoadContext, fund: FundRow, valuation: Valuation | None, day: date) -> Decimal:
    since = read_transfers(load.connection, fund, valuation.date if valuation else date.min, day)
    return sum((entry.cash for entry in since if entry.kind is EntryKind.FLOW), ZERO)
