CREATE FUNCTION trackline.refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION '% is append-only: a correction is a new row', TG_TABLE_NAME;
END $$;

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON trackline.ledger
    EXECUTE FUNCTION trackline.refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON trackline.transfers
    EXECUTE FUNCTION trackline.refuse_change();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON trackline.restated_days
    EXECUTE FUNCTION trackline.refuse_change();
CREATE TRIGGER append_only
    BEFORE UPDATE OF order_id, fund_id, date, security_id, symbol, side, shares, reference_price OR DELETE OR TRUNCATE
    ON trackline.orders EXECUTE FUNCTION trackline.refuse_change();
CREATE TRIGGER append_only
    BEFORE UPDATE OF fill_id, order_id, date, security_id, side, shares, price, commission, fees OR DELETE OR TRUNCATE
    ON trackline.fills EXECUTE FUNCTION trackline.refuse_change();

CREATE VIEW ops.funds AS
SELECT
    f.name AS fund,
    s.settings ->> 'benchmark' AS benchmark,
    s.settings ->> 'execution' AS execution,
    s.currency,
    (s.settings ->> 'inception')::date AS inception,
    f.last_day,
    d.next_rebalance,
    d.owed,
    s.settings
FROM trackline.funds f
JOIN trackline.fund_days d ON d.fund_id = f.id AND d.date = f.last_day
JOIN trackline.fund_settings s ON s.id = d.settings_id;

COMMENT ON VIEW ops.funds IS 'Each fund that has opened, as of its last booked day.';
COMMENT ON COLUMN ops.funds.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.funds.benchmark IS 'The index that it tracks.';
COMMENT ON COLUMN ops.funds.execution IS 'paper or manual.';
COMMENT ON COLUMN ops.funds.currency IS 'The currency of its books.';
COMMENT ON COLUMN ops.funds.inception IS 'The day it opened, as given in the settings.';
COMMENT ON COLUMN ops.funds.last_day IS 'The last day that is booked.';
COMMENT ON COLUMN ops.funds.next_rebalance IS 'The next date of its calendar; null if there is none.';
COMMENT ON COLUMN ops.funds.owed IS 'The reason for a trade that is due and not yet made; else null.';
COMMENT ON COLUMN ops.funds.settings IS 'The settings of that day, defaults included.';

CREATE VIEW ops.nav AS
SELECT
    f.name AS fund,
    v.date,
    v.nav,
    v.cash,
    v.accrued,
    v.flow,
    v.costs,
    v.management_fee,
    v.fund_growth,
    v.benchmark_growth,
    v.complete
FROM trackline.valuations v
JOIN trackline.funds f ON f.id = v.fund_id;

COMMENT ON VIEW ops.nav IS 'Each fund''s value at each close, as last restated.';
COMMENT ON COLUMN ops.nav.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.nav.date IS 'The trading day.';
COMMENT ON COLUMN ops.nav.nav IS 'Positions plus cash plus accrued.';
COMMENT ON COLUMN ops.nav.cash IS 'Cash in hand, with trades counted on their trade date.';
COMMENT ON COLUMN ops.nav.accrued IS 'Dividends to come less management fees to pay.';
COMMENT ON COLUMN ops.nav.flow IS 'The day''s subscriptions less redemptions.';
COMMENT ON COLUMN ops.nav.costs IS 'The day''s commission, trading fees, and slippage against the close.';
COMMENT ON COLUMN ops.nav.management_fee IS 'The fee accrued that day.';
COMMENT ON COLUMN ops.nav.fund_growth IS 'What one unit at inception has grown to, time-weighted; without dividends if the benchmark is a price index.';
COMMENT ON COLUMN ops.nav.benchmark_growth IS 'The same for the benchmark.';
COMMENT ON COLUMN ops.nav.complete IS 'False if the day had no benchmark level or too few prices.';

CREATE VIEW ops.positions AS
SELECT
    f.name AS fund,
    p.date,
    trackline.symbol_on(p.security_id, p.date) AS symbol,
    p.shares,
    p.price,
    p.value,
    (p.value / nullif(v.nav, 0))::double precision AS weight,
    p.priced_on,
    p.priced_on < p.date AS stale,
    p.security_id
FROM trackline.positions p
JOIN trackline.funds f ON f.id = p.fund_id
JOIN trackline.valuations v ON v.fund_id = p.fund_id AND v.date = p.date;

COMMENT ON VIEW ops.positions IS 'Each holding on every trading day.';
COMMENT ON COLUMN ops.positions.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.positions.date IS 'The trading day.';
COMMENT ON COLUMN ops.positions.symbol IS 'The ticker on that day.';
COMMENT ON COLUMN ops.positions.shares IS 'Shares held at the close.';
COMMENT ON COLUMN ops.positions.price IS 'The close, or the last good one carried through corporate actions.';
COMMENT ON COLUMN ops.positions.value IS 'Shares times price, to the cent.';
COMMENT ON COLUMN ops.positions.weight IS 'Value as a fraction of NAV.';
COMMENT ON COLUMN ops.positions.priced_on IS 'The day that the price is from.';
COMMENT ON COLUMN ops.positions.stale IS 'True if the day''s close was missing or held back.';
COMMENT ON COLUMN ops.positions.security_id IS 'The security, which keeps this id through renames.';

CREATE VIEW ops.orders AS
SELECT
    f.name AS fund,
    o.date,
    o.order_id,
    o.symbol,
    o.side,
    o.shares,
    s.status,
    x.shares AS filled_shares,
    CASE WHEN s.status IN ('filled', 'cancelled') THEN 0 ELSE coalesce(e.remaining, o.shares) END AS open_shares,
    CASE WHEN s.status <> 'filled' THEN coalesce(o.cancel_reason, nullif(e.reason, '')) END AS reason,
    o.reference_price,
    o.estimated_commission,
    o.estimated_fees,
    o.estimated_slippage,
    o.security_id
FROM trackline.orders o
JOIN trackline.funds f ON f.id = o.fund_id
JOIN trackline.rebalances r ON r.fund_id = o.fund_id AND r.date = o.date
LEFT JOIN LATERAL (
    SELECT status, remaining, reason FROM trackline.order_events WHERE order_id = o.order_id ORDER BY id DESC LIMIT 1
) e ON true
CROSS JOIN LATERAL (
    -- In WHERE, the state would tempt a planner without statistics to scan fills_booked_once for every order.
    SELECT coalesce(sum(shares) FILTER (WHERE state = 'booked'), 0)::bigint AS shares
    FROM trackline.fills WHERE order_id = o.order_id
) x
CROSS JOIN LATERAL (
    SELECT CASE
        WHEN e.status = 'filled' OR (x.shares = o.shares AND coalesce(e.remaining, 0) = 0) THEN 'filled'
        WHEN o.cancelled_on IS NOT NULL THEN 'cancelled'
        WHEN NOT r.released AND coalesce(e.remaining, o.shares) > 0 THEN 'awaiting_approval'
        ELSE coalesce(e.status, 'open')
    END::text AS status
) s;

COMMENT ON VIEW ops.orders IS 'Every order, as issued, with what became of it.';
COMMENT ON COLUMN ops.orders.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.orders.date IS 'The decision date; the order trades on the next trading day.';
COMMENT ON COLUMN ops.orders.order_id IS 'The id in the order file.';
COMMENT ON COLUMN ops.orders.symbol IS 'The ticker in the order file.';
COMMENT ON COLUMN ops.orders.side IS 'BUY or SELL.';
COMMENT ON COLUMN ops.orders.shares IS 'Shares ordered.';
COMMENT ON COLUMN ops.orders.status IS 'Still open: awaiting_approval, open, partial, restated (by a split). Closed: filled, cut (a paper buy that cash did not cover), expired, cancelled.';
COMMENT ON COLUMN ops.orders.filled_shares IS 'Shares in the fills loaded so far.';
COMMENT ON COLUMN ops.orders.open_shares IS 'Shares still to trade as of the last booked day, after any split.';
COMMENT ON COLUMN ops.orders.reason IS 'Why it was restated, cut, expired or cancelled.';
COMMENT ON COLUMN ops.orders.reference_price IS 'The close at which it was sized.';
COMMENT ON COLUMN ops.orders.estimated_commission IS 'Commission at that price.';
COMMENT ON COLUMN ops.orders.estimated_fees IS 'Fees and taxes at that price.';
COMMENT ON COLUMN ops.orders.estimated_slippage IS 'Slippage at that price, in money.';
COMMENT ON COLUMN ops.orders.security_id IS 'The security, which keeps this id through renames.';

CREATE VIEW ops.fills AS
SELECT
    f.name AS fund,
    x.date,
    x.fill_id,
    x.order_id,
    trackline.symbol_on(x.security_id, x.date) AS symbol,
    x.side,
    x.shares,
    x.price,
    x.commission,
    x.fees,
    x.security_id
FROM trackline.fills x
JOIN trackline.funds f ON f.id = x.fund_id
WHERE x.state = 'booked';

COMMENT ON VIEW ops.fills IS 'The trades that stand. Cash moves by shares times price, to the cent, and by commission and fees.';
COMMENT ON COLUMN ops.fills.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.fills.date IS 'The trade date.';
COMMENT ON COLUMN ops.fills.fill_id IS 'The broker''s id, or one that trackline made.';
COMMENT ON COLUMN ops.fills.order_id IS 'The order; null for a trade without one.';
COMMENT ON COLUMN ops.fills.symbol IS 'The ticker on that day.';
COMMENT ON COLUMN ops.fills.side IS 'BUY or SELL.';
COMMENT ON COLUMN ops.fills.shares IS 'Shares traded.';
COMMENT ON COLUMN ops.fills.price IS 'The price, slippage included.';
COMMENT ON COLUMN ops.fills.commission IS 'The broker''s charge.';
COMMENT ON COLUMN ops.fills.fees IS 'Other fees and taxes.';
COMMENT ON COLUMN ops.fills.security_id IS 'The security, which keeps this id through renames.';

CREATE VIEW ops.fill_history AS
SELECT
    f.name AS fund,
    x.date,
    x.fill_id,
    x.order_id,
    trackline.symbol_on(x.security_id, x.date) AS symbol,
    x.side,
    x.shares,
    x.price,
    x.commission,
    x.fees,
    x.state,
    x.origin AS first_fill_id,
    l.source AS file
FROM trackline.fills x
JOIN trackline.funds f ON f.id = x.fund_id
JOIN trackline.loads l ON l.id = x.load_id;

COMMENT ON VIEW ops.fill_history IS 'Every version of the broker''s fills, the corrected and cancelled ones too.';
COMMENT ON COLUMN ops.fill_history.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.fill_history.date IS 'The trade date.';
COMMENT ON COLUMN ops.fill_history.fill_id IS 'The broker''s id, or one that trackline made.';
COMMENT ON COLUMN ops.fill_history.order_id IS 'The order; null for a trade without one.';
COMMENT ON COLUMN ops.fill_history.symbol IS 'The ticker on that day.';
COMMENT ON COLUMN ops.fill_history.side IS 'BUY or SELL.';
COMMENT ON COLUMN ops.fill_history.shares IS 'Shares traded.';
COMMENT ON COLUMN ops.fill_history.price IS 'The price, slippage included.';
COMMENT ON COLUMN ops.fill_history.commission IS 'The broker''s charge.';
COMMENT ON COLUMN ops.fill_history.fees IS 'Other fees and taxes.';
COMMENT ON COLUMN ops.fill_history.state IS 'booked, corrected or cancelled.';
COMMENT ON COLUMN ops.fill_history.first_fill_id IS 'The id under which the trade was first reported.';
COMMENT ON COLUMN ops.fill_history.file IS 'The file that brought the version to this state.';

CREATE VIEW ops.tracking AS
SELECT
    f.name AS fund,
    t.date,
    t.fund_return,
    t.benchmark_return,
    t.tracking_error,
    t.rolling_tracking_error,
    t.rms_tracking_error,
    t.cumulative_difference,
    t.tracking_difference,
    t.ete,
    t.downside_risk,
    t.mdte,
    t.alpha,
    t.alpha_standard_error,
    t.beta,
    t.beta_standard_error,
    t.correlation,
    t.information_ratio,
    t.relative_drawdown,
    t.periods
FROM trackline.tracking t
JOIN trackline.funds f ON f.id = t.fund_id;

COMMENT ON VIEW ops.tracking IS 'Returns on each complete day after the first, and metrics from inception to that day. d is the fund''s return less the benchmark''s.';
COMMENT ON COLUMN ops.tracking.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.tracking.date IS 'The trading day.';
COMMENT ON COLUMN ops.tracking.fund_return IS 'Time-weighted, since the last complete day.';
COMMENT ON COLUMN ops.tracking.benchmark_return IS 'Over the same period.';
COMMENT ON COLUMN ops.tracking.tracking_error IS 'Sample standard deviation of d, annualised.';
COMMENT ON COLUMN ops.tracking.rolling_tracking_error IS 'The same over the last 63 returns.';
COMMENT ON COLUMN ops.tracking.rms_tracking_error IS 'Root mean square of d, annualised.';
COMMENT ON COLUMN ops.tracking.cumulative_difference IS 'The fund''s compound return less the benchmark''s.';
COMMENT ON COLUMN ops.tracking.tracking_difference IS 'The same as yearly rates; not annualised in the first year.';
COMMENT ON COLUMN ops.tracking.ete IS 'Mean of d squared, daily.';
COMMENT ON COLUMN ops.tracking.downside_risk IS 'Mean of min(d, 0) squared, daily.';
COMMENT ON COLUMN ops.tracking.mdte IS 'The norm of d over the number of returns.';
COMMENT ON COLUMN ops.tracking.alpha IS 'Least-squares intercept on the benchmark, daily.';
COMMENT ON COLUMN ops.tracking.alpha_standard_error IS 'Its standard error.';
COMMENT ON COLUMN ops.tracking.beta IS 'Least-squares slope on the benchmark.';
COMMENT ON COLUMN ops.tracking.beta_standard_error IS 'Its standard error.';
COMMENT ON COLUMN ops.tracking.correlation IS 'Of the two returns.';
COMMENT ON COLUMN ops.tracking.information_ratio IS 'Mean of d, annualised, over tracking_error.';
COMMENT ON COLUMN ops.tracking.relative_drawdown IS 'The worst fall relative to the benchmark from an earlier peak.';
COMMENT ON COLUMN ops.tracking.periods IS 'The number of returns.';

CREATE VIEW ops.rebalances AS
SELECT
    f.name AS fund,
    r.date,
    r.outcome::text AS status,
    r.reason::text AS trigger,
    r.explanation AS reason,
    r.holdings,
    r.turnover,
    o.orders,
    r.predicted_before AS predicted_tracking_error_before,
    r.predicted_after AS predicted_tracking_error,
    o.costs,
    r.granularity_error,
    r.solver,
    array_to_string(r.notes, '; ') AS notes,
    r.approved_by,
    r.approved_at,
    s.settings,
    r.code_version,
    r.inputs_digest
FROM trackline.rebalances r
JOIN trackline.funds f ON f.id = r.fund_id
JOIN trackline.fund_settings s ON s.id = r.settings_id
CROSS JOIN LATERAL (
    SELECT count(*) AS orders, coalesce(sum(estimated_commission + estimated_fees + estimated_slippage), 0) AS costs
    FROM trackline.orders WHERE fund_id = r.fund_id AND date = r.date
) o;

COMMENT ON VIEW ops.rebalances IS 'Every decision to trade, and every one that was skipped or blocked.';
COMMENT ON COLUMN ops.rebalances.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.rebalances.date IS 'The decision date.';
COMMENT ON COLUMN ops.rebalances.status IS 'issued, skipped or blocked.';
COMMENT ON COLUMN ops.rebalances.trigger IS 'inception, calendar, request, tracking_error, drift, index_exit, idle_cash, overdraft or remainder.';
COMMENT ON COLUMN ops.rebalances.reason IS 'Why it traded, or did not, in words.';
COMMENT ON COLUMN ops.rebalances.holdings IS 'Names held once the orders fill.';
COMMENT ON COLUMN ops.rebalances.turnover IS 'Half the value traded, as a fraction of NAV.';
COMMENT ON COLUMN ops.rebalances.orders IS 'The number of orders.';
COMMENT ON COLUMN ops.rebalances.predicted_tracking_error_before IS 'Of the holdings before the orders, annualised.';
COMMENT ON COLUMN ops.rebalances.predicted_tracking_error IS 'Of the holdings after them.';
COMMENT ON COLUMN ops.rebalances.costs IS 'Estimated commission, fees and slippage.';
COMMENT ON COLUMN ops.rebalances.granularity_error IS 'The sum of the gaps between whole lots and the target weights.';
COMMENT ON COLUMN ops.rebalances.solver IS 'What designed the weights; none for a cash trade or a remainder.';
COMMENT ON COLUMN ops.rebalances.notes IS 'Warnings from design and rounding, and the names that could not trade.';
COMMENT ON COLUMN ops.rebalances.approved_by IS 'Who released the orders, if approval is required.';
COMMENT ON COLUMN ops.rebalances.approved_at IS 'When.';
COMMENT ON COLUMN ops.rebalances.settings IS 'The fund''s settings as used, defaults included.';
COMMENT ON COLUMN ops.rebalances.code_version IS 'The release of trackline that decided.';
COMMENT ON COLUMN ops.rebalances.inputs_digest IS 'SHA-256 of the returns, prices, holdings and cash that it saw.';

CREATE VIEW ops.targets AS
SELECT
    f.name AS fund,
    t.date,
    trackline.symbol_on(t.security_id, t.date) AS symbol,
    t.weight,
    t.security_id
FROM trackline.targets t
JOIN trackline.funds f ON f.id = t.fund_id;

COMMENT ON VIEW ops.targets IS 'The weights that each rebalance aimed at, before rounding.';
COMMENT ON COLUMN ops.targets.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.targets.date IS 'The decision date.';
COMMENT ON COLUMN ops.targets.symbol IS 'The ticker on that day.';
COMMENT ON COLUMN ops.targets.weight IS 'A fraction of NAV less the cash buffer.';
COMMENT ON COLUMN ops.targets.security_id IS 'The security, which keeps this id through renames.';

CREATE VIEW ops.compliance AS
SELECT
    f.name AS fund,
    c.date,
    c.rule,
    c.subject,
    c."limit" AS bound,
    c.value,
    c.passed,
    nullif(c.cause, '') AS reason
FROM trackline.findings c
JOIN trackline.funds f ON f.id = c.fund_id;

COMMENT ON VIEW ops.compliance IS 'The mandate''s limits, measured on the rounded orders.';
COMMENT ON COLUMN ops.compliance.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.compliance.date IS 'The decision date.';
COMMENT ON COLUMN ops.compliance.rule IS 'The setting that states the limit.';
COMMENT ON COLUMN ops.compliance.subject IS 'The symbol or group; empty for the whole fund.';
COMMENT ON COLUMN ops.compliance.bound IS 'The limit.';
COMMENT ON COLUMN ops.compliance.value IS 'What the orders come to.';
COMMENT ON COLUMN ops.compliance.passed IS 'Whether the limit is met.';
COMMENT ON COLUMN ops.compliance.reason IS 'What put it out of reach, if it is not.';

CREATE VIEW ops.order_files AS
SELECT
    f.name AS fund,
    x.date,
    x.name AS file,
    x.state::text AS status,
    x.delivered_at,
    encode(sha256(x.content), 'hex') AS sha256
FROM trackline.order_files x
JOIN trackline.funds f ON f.id = x.fund_id;

COMMENT ON VIEW ops.order_files IS 'Order files, and whether each has reached the orders folder.';
COMMENT ON COLUMN ops.order_files.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.order_files.date IS 'The decision date.';
COMMENT ON COLUMN ops.order_files.file IS 'Its name in the fund''s folder.';
COMMENT ON COLUMN ops.order_files.status IS 'pending, staged or delivered.';
COMMENT ON COLUMN ops.order_files.delivered_at IS 'When it appeared.';
COMMENT ON COLUMN ops.order_files.sha256 IS 'The digest of its content.';

CREATE VIEW ops.ledger AS
SELECT
    f.name AS fund,
    e.date,
    e.kind::text AS kind,
    CASE WHEN e.security_id IS NOT NULL THEN trackline.symbol_on(e.security_id, e.date) END AS symbol,
    e.shares,
    e.cash AS amount,
    coalesce(e.pay_date, e.date) AS pay_date,
    e.reference,
    e.reason,
    e.restatement_id IS NOT NULL AS restated,
    e.security_id
FROM trackline.ledger e
JOIN trackline.funds f ON f.id = e.fund_id;

COMMENT ON VIEW ops.ledger IS 'Every change of shares or cash. Nothing is altered or removed: a correction is a reversal and a new entry.';
COMMENT ON COLUMN ops.ledger.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.ledger.date IS 'The trading day to which it belongs.';
COMMENT ON COLUMN ops.ledger.kind IS 'opening, flow, adjustment, trade, commission, trading_fees, management_fee, dividend, withholding, split, spinoff, merger, delisting, cash_in_lieu or cash_out.';
COMMENT ON COLUMN ops.ledger.symbol IS 'The ticker on that day, if it concerns one.';
COMMENT ON COLUMN ops.ledger.shares IS 'The change in shares.';
COMMENT ON COLUMN ops.ledger.amount IS 'The change in cash.';
COMMENT ON COLUMN ops.ledger.pay_date IS 'The day from which the amount counts as cash; before it, it is accrued.';
COMMENT ON COLUMN ops.ledger.reference IS 'The fill, flow or action behind it.';
COMMENT ON COLUMN ops.ledger.reason IS 'What it is, in words.';
COMMENT ON COLUMN ops.ledger.restated IS 'True if a restatement added it, as a late entry or a reversal.';
COMMENT ON COLUMN ops.ledger.security_id IS 'The security, which keeps this id through renames.';

CREATE VIEW ops.cash_ledger AS
SELECT
    f.name AS fund,
    e.date,
    e.kind::text AS kind,
    CASE WHEN e.security_id IS NOT NULL THEN trackline.symbol_on(e.security_id, e.date) END AS symbol,
    e.cash AS amount,
    coalesce(e.pay_date, e.date) AS pay_date,
    e.reference,
    e.reason,
    e.restatement_id IS NOT NULL AS restated
FROM trackline.ledger e
JOIN trackline.funds f ON f.id = e.fund_id
WHERE e.cash <> 0;

COMMENT ON VIEW ops.cash_ledger IS 'The ledger entries that move cash. Those paid by a day add up to its cash.';
COMMENT ON COLUMN ops.cash_ledger.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.cash_ledger.date IS 'The trading day to which it belongs.';
COMMENT ON COLUMN ops.cash_ledger.kind IS 'opening, flow, adjustment, trade, commission, trading_fees, management_fee, dividend, withholding, split, spinoff, merger, delisting, cash_in_lieu or cash_out.';
COMMENT ON COLUMN ops.cash_ledger.symbol IS 'The ticker on that day, if it concerns one.';
COMMENT ON COLUMN ops.cash_ledger.amount IS 'The change in cash.';
COMMENT ON COLUMN ops.cash_ledger.pay_date IS 'The day from which the amount counts as cash; before it, it is accrued.';
COMMENT ON COLUMN ops.cash_ledger.reference IS 'The fill, flow or action behind it.';
COMMENT ON COLUMN ops.cash_ledger.reason IS 'What it is, in words.';
COMMENT ON COLUMN ops.cash_ledger.restated IS 'True if a restatement added it, as a late entry or a reversal.';

CREATE VIEW ops.restatements AS
SELECT
    f.name AS fund,
    d.date,
    r.restated_at,
    r.reason,
    d.nav_before,
    d.nav_after,
    d.cash_before,
    d.cash_after
FROM trackline.restated_days d
JOIN trackline.restatements r ON r.id = d.restatement_id
JOIN trackline.funds f ON f.id = r.fund_id;

COMMENT ON VIEW ops.restatements IS 'NAV and cash before and after each restatement, for every day that it covered.';
COMMENT ON COLUMN ops.restatements.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.restatements.date IS 'The day restated.';
COMMENT ON COLUMN ops.restatements.restated_at IS 'When.';
COMMENT ON COLUMN ops.restatements.reason IS 'The files whose late news caused it.';
COMMENT ON COLUMN ops.restatements.nav_before IS 'NAV as it stood.';
COMMENT ON COLUMN ops.restatements.nav_after IS 'NAV as restated.';
COMMENT ON COLUMN ops.restatements.cash_before IS 'Cash as it stood.';
COMMENT ON COLUMN ops.restatements.cash_after IS 'Cash as restated.';

CREATE VIEW ops.breaks AS
SELECT
    f.name AS fund,
    b.date,
    b.symbol,
    b.books,
    b.broker,
    CASE WHEN b.cleared_at IS NULL THEN 'open' ELSE 'cleared' END AS status,
    b.found_at,
    b.cleared_at
FROM trackline.breaks b
JOIN trackline.funds f ON f.id = b.fund_id;

COMMENT ON VIEW ops.breaks IS 'Differences between the books and the broker''s statements. An open break locks its name from trading.';
COMMENT ON COLUMN ops.breaks.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.breaks.date IS 'The statement that first showed it.';
COMMENT ON COLUMN ops.breaks.symbol IS 'The ticker; null for cash.';
COMMENT ON COLUMN ops.breaks.books IS 'Shares or cash in the books.';
COMMENT ON COLUMN ops.breaks.broker IS 'Shares or cash at the broker.';
COMMENT ON COLUMN ops.breaks.status IS 'open or cleared.';
COMMENT ON COLUMN ops.breaks.found_at IS 'When it was found.';
COMMENT ON COLUMN ops.breaks.cleared_at IS 'When it cleared, or gave way to a different break.';

CREATE VIEW ops.runs AS
SELECT
    r.run_id,
    r.job,
    f.name AS fund,
    r.date,
    r.status::text AS status,
    nullif(r.reason, '') AS reason,
    r.started_at,
    r.finished_at
FROM trackline.runs r
JOIN trackline.funds f ON f.id = r.fund_id;

COMMENT ON VIEW ops.runs IS 'Each fund-day that was booked, and each attempt that failed.';
COMMENT ON COLUMN ops.runs.run_id IS 'The run, as in the log.';
COMMENT ON COLUMN ops.runs.job IS 'The kind of work.';
COMMENT ON COLUMN ops.runs.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.runs.date IS 'The trading day; for a failure, the day being booked if it got that far.';
COMMENT ON COLUMN ops.runs.status IS 'done; blocked if the day was booked but its rebalance was not made; failed if nothing was booked.';
COMMENT ON COLUMN ops.runs.reason IS 'Why it was blocked or failed.';
COMMENT ON COLUMN ops.runs.started_at IS 'When it began.';
COMMENT ON COLUMN ops.runs.finished_at IS 'When it ended.';
