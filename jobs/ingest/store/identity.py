"""Bringing the labels into line with what a load has stored."""

from collections.abc import Collection

from sqlalchemy import Connection

from db.market import securities
from service.market.identity import assign_ids, trace


def relabel(connection: Connection, ticker_ids: Collection[int], load_id: int, reuse_days: int) -> set[int]:
    """Trace these tickers, new ones and those that actions move. Returns the securities relabelled."""
    changes, moved = securities.read_changes(connection)
    family = securities.with_relatives(connection, {*ticker_ids, *moved})
    lineages = trace(securities.read_intervals(connection, family, reuse_days), changes)
    before = securities.read_labels(connection, family)
    anchors = securities.read_anchors(connection, set(before.values()))

    ids, spare = assign_ids(lineages, anchors, before)
    unpriced = {anchor.security_id for anchor in anchors if anchor.date is None}
    priced_now = {
        security_id: each for each, security_id in ids.items() if security_id in unpriced and each.first_price
    }
    securities.anchor_securities(connection, priced_now, load_id)
    ids |= securities.add_securities(connection, [each for each in lineages if each not in ids], load_id)

    after = {label: ids[each] for each in lineages for label in each.labels}
    differences = before.items() ^ after.items()
    relabelled = {label.ticker_id for label, _ in differences}
    if relabelled:
        securities.replace_labels(connection, relabelled, after)
    securities.place_actions(connection, relabelled, load_id)
    for security_id, lineage in spare.items():
        securities.retire_security(connection, security_id, ids[lineage])
    return {security_id for _, security_id in differences} - spare.keys()
