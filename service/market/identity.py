"""Which security each ticker named, and when.

The answer depends only on the prices and actions that are known, never on the order in which they came.
A ticker passes to a new security after a rename, merger or delisting, or a long gap without prices.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

from schemas.identity import Anchor, Change, Interval, Label, Lineage

_DAY = timedelta(days=1)
_WHEN_ISSUED = timedelta(days=7)


@dataclass
class _Ticker:
    intervals: Sequence[Interval] = ()
    arrivals: set[date] = field(default_factory=set)
    """Days on which a security took the ticker."""
    departures: set[date] = field(default_factory=set)
    """The first days after a security gave it up."""

    def first_price(self, start: date, end: date) -> date | None:
        return next(
            (max(first, start) for first, last in self.intervals if first < end and last >= start), None
        )


def trace(intervals: Mapping[int, Sequence[Interval]], changes: Sequence[Change]) -> list[Lineage]:
    """The labels of every security behind these tickers. `changes` come in date order."""
    tickers = {ticker_id: _Ticker(own) for ticker_id, own in intervals.items()}
    takeovers: defaultdict[int | None, list[Change]] = defaultdict(list)
    for change in changes:
        if change.type == "rename" and change.new_ticker_id != change.ticker_id:
            takeovers[change.new_ticker_id].append(change)
    renames = [change for change in changes if _record(change, tickers, takeovers[change.ticker_id])]
    labels = {ticker_id: _labels(ticker_id, ticker) for ticker_id, ticker in tickers.items()}

    successors: dict[Label, Label] = {}
    for rename in renames:
        earlier = [label for label, _ in labels[rename.ticker_id] if label.start < rename.date]
        later = next(label for label, _ in labels[rename.new_ticker_id or 0] if label.start == rename.date)
        if earlier and earlier[-1].retired_on in (None, rename.date) and later not in successors.values():
            successors[earlier[-1]] = later

    first_prices = dict(pair for own in labels.values() for pair in own)
    followers = set(successors.values())
    lineages = []
    for label in first_prices:
        if label not in followers:
            chain = [label]
            while chain[-1] in successors:
                chain.append(successors[chain[-1]])
            priced = next((link for link in chain if first_prices[link]), label)
            lineages.append(
                Lineage(labels=tuple(chain), ticker_id=priced.ticker_id, first_price=first_prices[priced])
            )
    return lineages


def _record(change: Change, tickers: Mapping[int, _Ticker], takeovers: Sequence[Change]) -> bool:
    """Note what a change does to its tickers; True if it is a rename that links two labels.

    `takeovers` are the renames of other securities to the change's own ticker.
    """
    old, day = tickers[change.ticker_id], change.date
    if change.type in ("delisting", "merger"):
        # If the ticker passes on that day, or has passed to the acquirer, it is its last bearer that ends.
        taken = [
            rename.date
            for rename in takeovers
            if rename.date == day or (rename.date < day and rename.ticker_id == change.new_ticker_id)
        ]
        old.departures.add(taken[-1] if taken else day + _DAY)
        return False
    new = tickers[change.new_ticker_id or 0]
    if change.type == "spinoff":
        if not any(first <= day <= last + _WHEN_ISSUED for first, last in new.intervals):
            new.arrivals.add(day)
        return False
    old_was_used = old.first_price(date.min, day) or any(arrival < day for arrival in old.arrivals)
    if not old_was_used and new.first_price(date.min, day):
        return False  # the vendor gives the whole history under the new ticker
    if new is not old:
        old.departures.add(day)
    new.arrivals.add(day)
    return True


def _labels(ticker_id: int, ticker: _Ticker) -> list[tuple[Label, date | None]]:
    """A ticker's labels in order, each with the day of its first price."""
    starts = {date.min} | ticker.arrivals | ticker.departures
    for (_, last), (first, _) in zip(ticker.intervals, ticker.intervals[1:], strict=False):
        if not any(last < arrival <= first for arrival in ticker.arrivals):
            starts.add(first)
    ordered = sorted(starts)
    labels = []
    for start, end in zip(ordered, [*ordered[1:], date.max], strict=True):
        first_price = ticker.first_price(start, end)
        mentioned = start == date.min and (end == date.max or end in ticker.departures)
        if first_price or mentioned or start in ticker.arrivals:
            labels.append((start, first_price))
    ends = [start for start, _ in labels[1:]] + [date.max]
    return [
        (
            Label(
                ticker_id=ticker_id,
                start=start,
                retired_on=min((day for day in ticker.departures if start < day <= end), default=None),
            ),
            first_price,
        )
        for (start, first_price), end in zip(labels, ends, strict=True)
    ]


def assign_ids(
    lineages: Sequence[Lineage], anchors: Iterable[Anchor], before: Mapping[Label, int]
) -> tuple[dict[Lineage, int], dict[int, Lineage]]:
    """Hand the existing ids on: those that lineages keep, and those that are left over with what they joined.

    An id follows its anchor, and of two in one lineage the one priced first survives, since the books are
    most likely to hold it. `anchors` come in that order, with the unpriced last.
    """
    by_ticker: defaultdict[int, list[tuple[date, Lineage]]] = defaultdict(list)
    for lineage in lineages:
        for label in lineage.labels:
            by_ticker[label.ticker_id].append((label.start, lineage))
    first_labels = {
        security_id: label
        for label, security_id in sorted(before.items(), key=lambda pair: pair[0].start, reverse=True)
    }

    kept: dict[Lineage, int] = {}
    spare: dict[int, Lineage] = {}
    for anchor in anchors:
        label = first_labels[anchor.security_id]
        ticker_id, day = (anchor.ticker_id, anchor.date) if anchor.date else (label.ticker_id, label.start)
        own = sorted(by_ticker[ticker_id], key=lambda pair: pair[0])
        lineage = next((lineage for start, lineage in reversed(own) if start <= day), own[0][1])
        if kept.setdefault(lineage, anchor.security_id) != anchor.security_id:
            spare[anchor.security_id] = lineage
    return kept, spare
