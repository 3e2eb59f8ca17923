ALTER TABLE trackline.loads
    DROP CONSTRAINT loads_kind_known,
    ADD CONSTRAINT loads_kind_known CHECK (kind IN ('prices', 'actions', 'securities', 'members', 'weights', 'holdings', 'fills', 'positions', 'flows', 'rates'));
ALTER TABLE trackline.quarantine
    DROP CONSTRAINT quarantine_kind_known,
    ADD CONSTRAINT quarantine_kind_known CHECK (kind IN ('prices', 'actions', 'securities', 'members', 'weights', 'holdings', 'fills', 'positions', 'flows', 'rates')),
    DROP CONSTRAINT quarantine_fault_known,
    ADD CONSTRAINT quarantine_fault_known CHECK (fault IN ('invalid', 'misshapen', 'duplicate', 'crossed_quote', 'closed_market', 'readjusted', 'unmatched', 'jump', 'split_like', 'unit_change', 'stale', 'unconfirmed', 'repeated', 'inverted'));
ALTER TABLE trackline.corrections
    ALTER COLUMN ticker_id DROP NOT NULL,
    ADD COLUMN pair TEXT,
    ADD CONSTRAINT corrections_of_a_ticker_or_a_pair CHECK ((ticker_id IS NULL) <> (pair IS NULL)),
    DROP CONSTRAINT corrections_kind_known,
    ADD CONSTRAINT corrections_kind_known CHECK (kind IN ('prices', 'actions', 'securities', 'members', 'weights', 'holdings', 'fills', 'positions', 'flows', 'rates'));
ALTER TABLE trackline.alerts
    DROP CONSTRAINT alerts_kind_known,
    ADD CONSTRAINT alerts_kind_known CHECK (kind IN ('late_data', 'thin_data', 'rejected_input', 'job_failed', 'delivery_failed', 'rebalance_blocked', 'compliance', 'tracking_error', 'suspect_price', 'stopped_pricing', 'reconciliation_break', 'new_orders', 'order_changed', 'restated', 'unsettled_orders', 'check_failed', 'large_redemption', 'unpriced_member', 'rights_issue', 'stale_rate', 'foreign_tariff'));

CREATE TABLE trackline.rates (
    base TEXT NOT NULL,
    quote TEXT NOT NULL,
    date DATE NOT NULL,
    rate NUMERIC NOT NULL,
    flag TEXT,
    source_load_id BIGINT NOT NULL,
    line INTEGER NOT NULL,
    load_id BIGINT NOT NULL,
    CONSTRAINT rates_pkey PRIMARY KEY (base, quote, date),
    CONSTRAINT rates_rate_positive CHECK (rate > 0 AND rate < 'Infinity'),
    CONSTRAINT rates_two_currencies CHECK (base <> quote),
    CONSTRAINT rates_flag_known CHECK (flag IN ('held', 'suspect', 'excused', 'absorbed', 'approved', 'rejected')),
    CONSTRAINT rates_source_load_id_fkey FOREIGN KEY(source_load_id) REFERENCES trackline.loads (id),
    CONSTRAINT rates_load_id_fkey FOREIGN KEY(load_id) REFERENCES trackline.loads (id)
);
CREATE INDEX rates_load_id_idx ON trackline.rates (load_id);

ALTER TABLE trackline.actions ADD COLUMN currency TEXT;
ALTER TABLE trackline.funds ADD COLUMN calendar_problem TEXT;
ALTER TABLE trackline.fund_settings ADD COLUMN quotes TEXT;
ALTER TABLE trackline.valuations ADD COLUMN currency_gain NUMERIC(20, 2) DEFAULT '0' NOT NULL;
ALTER TABLE trackline.fills ADD COLUMN charged_in TEXT, ADD COLUMN fx_rate NUMERIC;
ALTER TABLE trackline.statements ADD COLUMN currency TEXT;
ALTER TABLE trackline.breaks ADD COLUMN currency TEXT;
DROP INDEX trackline.breaks_one_open;
CREATE UNIQUE INDEX breaks_one_open ON trackline.breaks (fund_id, symbol, security_id, currency) NULLS NOT DISTINCT
    WHERE cleared_at IS NULL;

ALTER TABLE trackline.ledger
    ADD COLUMN currency TEXT,
    ADD COLUMN amount NUMERIC DEFAULT '0' NOT NULL,
    ADD COLUMN settle_date DATE,
    DROP CONSTRAINT ledger_moves_something,
    ADD CONSTRAINT ledger_moves_something CHECK (shares <> 0 OR cash <> 0 OR amount <> 0),
    ADD CONSTRAINT ledger_amount_of_a_currency CHECK (amount = 0 OR currency IS NOT NULL),
    DROP CONSTRAINT ledger_kind_known,
    ADD CONSTRAINT ledger_kind_known CHECK (kind IN ('opening', 'flow', 'adjustment', 'trade', 'commission', 'trading_fees', 'management_fee', 'dividend', 'withholding', 'split', 'spinoff', 'merger', 'delisting', 'cash_in_lieu', 'cash_out', 'return_of_capital', 'rights', 'conversion', 'revaluation'));
CREATE INDEX ledger_fund_id_settle_date_idx ON trackline.ledger (fund_id, settle_date) WHERE settle_date IS NOT NULL;

ALTER TABLE trackline.transfers
    ADD COLUMN currency TEXT,
    ADD COLUMN amount NUMERIC DEFAULT '0' NOT NULL,
    DROP CONSTRAINT transfers_comes_from_outside,
    ADD CONSTRAINT transfers_comes_from_outside CHECK (kind IN ('opening', 'flow', 'adjustment', 'conversion')),
    DROP CONSTRAINT transfers_kind_known,
    ADD CONSTRAINT transfers_kind_known CHECK (kind IN ('opening', 'flow', 'adjustment', 'trade', 'commission', 'trading_fees', 'management_fee', 'dividend', 'withholding', 'split', 'spinoff', 'merger', 'delisting', 'cash_in_lieu', 'cash_out', 'return_of_capital', 'rights', 'conversion', 'revaluation'));

ALTER TABLE trackline.positions
    ADD COLUMN holiday BOOLEAN DEFAULT false NOT NULL,
    ADD COLUMN currency TEXT,
    ADD COLUMN rate NUMERIC DEFAULT '1' NOT NULL,
    ADD COLUMN decimals SMALLINT DEFAULT '2' NOT NULL,
    DROP CONSTRAINT positions_value_is_shares_times_price,
    ADD CONSTRAINT positions_value_is_shares_times_price CHECK (abs(value - shares * price * rate) <= CASE decimals WHEN 0 THEN 0.5 ELSE 0.005 END);

ALTER TABLE trackline.orders
    ADD COLUMN exchange TEXT,
    ADD COLUMN currency TEXT,
    ADD COLUMN rate NUMERIC DEFAULT '1' NOT NULL,
    ADD COLUMN decimals SMALLINT DEFAULT '2' NOT NULL,
    ADD COLUMN priced_on DATE,
    ADD COLUMN trade_date DATE,
    ADD COLUMN settle_date DATE;

CREATE TABLE trackline.balances (
    fund_id INTEGER NOT NULL,
    date DATE NOT NULL,
    currency TEXT NOT NULL,
    amount NUMERIC NOT NULL,
    value NUMERIC(20, 2) NOT NULL,
    CONSTRAINT balances_pkey PRIMARY KEY (fund_id, date, currency),
    CONSTRAINT balances_fund_id_date_fkey FOREIGN KEY(fund_id, date) REFERENCES trackline.fund_days (fund_id, date)
);

-- The changes of rates that a fund has not seen, if it has anything in another currency or its benchmark may be in one.
CREATE VIEW trackline.late_rates AS
SELECT f.id AS fund_id, r.load_id, r.date
FROM trackline.funds f
CROSS JOIN LATERAL (
    SELECT load_id, min(date) AS date FROM trackline.rates WHERE load_id > f.seen_load AND date <= f.last_day GROUP BY 1
) r
WHERE EXISTS (SELECT FROM trackline.positions WHERE fund_id = f.id AND date >= r.date - 7 AND currency IS NOT NULL)
    OR EXISTS (SELECT FROM trackline.ledger WHERE fund_id = f.id AND date >= r.date AND currency IS NOT NULL)
    OR EXISTS (SELECT FROM trackline.balances WHERE fund_id = f.id AND date >= r.date)
    OR EXISTS (SELECT FROM trackline.fund_settings WHERE fund_id = f.id AND quotes IS NOT NULL)
    OR EXISTS (
        SELECT FROM trackline.valuations v
        JOIN trackline.labels l ON l.security_id = v.benchmark_id
        JOIN trackline.attributes a ON (a.name, a.ticker_id) = ('currency', l.ticker_id)
        WHERE (v.fund_id, v.date) = (f.id, f.last_day));

CREATE VIEW ops.rates AS
SELECT r.date, r.base, r.quote, r.rate,
    CASE WHEN r.flag IN ('held', 'rejected') THEN r.flag ELSE 'accepted' END AS status, l.source AS file, r.line
FROM trackline.rates r
JOIN trackline.loads l ON l.id = r.source_load_id;

COMMENT ON VIEW ops.rates IS 'Exchange rates as they were loaded. Inverse and cross rates are worked out from these.';
COMMENT ON COLUMN ops.rates.date IS 'The day of the rate.';
COMMENT ON COLUMN ops.rates.base IS 'The currency of which one unit is changed.';
COMMENT ON COLUMN ops.rates.quote IS 'The currency that it buys.';
COMMENT ON COLUMN ops.rates.rate IS 'How much of that it buys.';
COMMENT ON COLUMN ops.rates.status IS 'accepted, held or rejected. Only an accepted rate is used.';
COMMENT ON COLUMN ops.rates.file IS 'The file that brought it.';
COMMENT ON COLUMN ops.rates.line IS 'Its line there.';

CREATE VIEW ops.cash AS
SELECT f.name AS fund, v.date, c.currency, c.amount, c.amount - c.unsettled AS settled, c.value
FROM trackline.valuations v
JOIN trackline.funds f ON f.id = v.fund_id
JOIN trackline.fund_days d USING (fund_id, date)
JOIN trackline.fund_settings s ON s.id = d.settings_id
CROSS JOIN LATERAL (
    SELECT coalesce(currency, upper(s.currency)) AS currency, sum(amount) AS amount, sum(value) AS value,
        sum(unsettled) AS unsettled
    FROM (
        SELECT NULL AS currency, v.cash AS amount, v.cash AS value, 0 AS unsettled
        UNION ALL SELECT currency, amount, value, 0 FROM trackline.balances WHERE (fund_id, date) = (v.fund_id, v.date)
        UNION ALL SELECT NULL, -value, -value, 0 FROM trackline.balances WHERE (fund_id, date) = (v.fund_id, v.date)
        UNION ALL SELECT currency, 0, 0, CASE WHEN currency IS NULL THEN cash ELSE amount END FROM trackline.ledger
            WHERE fund_id = v.fund_id AND date <= v.date AND settle_date > v.date AND settle_date <= v.date + 45
    ) parts
    GROUP BY parts.currency
    HAVING parts.currency IS NULL OR sum(amount) <> 0 OR sum(unsettled) <> 0
) c;

COMMENT ON VIEW ops.cash IS 'Each fund''s cash at each close: in its own currency, and in any other that it has or owes.';
COMMENT ON COLUMN ops.cash.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.cash.date IS 'The close.';
COMMENT ON COLUMN ops.cash.currency IS 'The currency of amount and settled.';
COMMENT ON COLUMN ops.cash.amount IS 'With every trade counted from its trade date.';
COMMENT ON COLUMN ops.cash.settled IS 'Without the trades that have yet to settle. Those that version 0.1.0 booked count as settled at once.';
COMMENT ON COLUMN ops.cash.value IS 'The amount in the fund''s currency. A day''s values add up to ops.nav.cash.';

CREATE OR REPLACE VIEW ops.nav AS
SELECT f.name AS fund, v.date, v.nav, v.cash, v.accrued, v.flow, v.costs, v.management_fee, v.fund_growth,
    v.benchmark_growth, v.complete, v.currency_gain
FROM trackline.valuations v
JOIN trackline.funds f ON f.id = v.fund_id;

COMMENT ON COLUMN ops.nav.currency_gain IS 'What the day''s moves in exchange rates added to the holdings and cash of the close before.';

CREATE OR REPLACE VIEW ops.positions AS
SELECT
    f.name AS fund,
    p.date,
    trackline.symbol_on(p.security_id, p.date) AS symbol,
    p.shares,
    p.price,
    p.value,
    (p.value / nullif(v.nav, 0))::double precision AS weight,
    p.priced_on,
    p.priced_on < p.date AND NOT p.holiday AS stale,
    p.security_id,
    coalesce(p.currency, (SELECT upper(currency) FROM trackline.fund_settings WHERE fund_id = f.id ORDER BY id DESC LIMIT 1))
        AS currency,
    p.rate
FROM trackline.positions p
JOIN trackline.funds f ON f.id = p.fund_id
JOIN trackline.valuations v ON v.fund_id = p.fund_id AND v.date = p.date;

COMMENT ON COLUMN ops.positions.value IS 'Shares times price times rate: in the fund''s currency.';
COMMENT ON COLUMN ops.positions.currency IS 'The unit of the price.';
COMMENT ON COLUMN ops.positions.rate IS 'What one of that unit is worth in the fund''s currency.';

CREATE OR REPLACE VIEW ops.ledger AS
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
    e.security_id,
    e.currency AS foreign_currency,
    CASE WHEN e.currency IS NOT NULL THEN e.amount END AS foreign_amount,
    e.settle_date
FROM trackline.ledger e
JOIN trackline.funds f ON f.id = e.fund_id;

COMMENT ON COLUMN ops.ledger.kind IS 'opening, flow, adjustment, trade, commission, trading_fees, management_fee, dividend, withholding, split, spinoff, merger, delisting, cash_in_lieu, cash_out, return_of_capital, rights, conversion or revaluation.';
COMMENT ON COLUMN ops.cash_ledger.kind IS 'opening, flow, adjustment, trade, commission, trading_fees, management_fee, dividend, withholding, split, spinoff, merger, delisting, cash_in_lieu, cash_out, return_of_capital, rights, conversion or revaluation.';
COMMENT ON COLUMN ops.ledger.foreign_currency IS 'The currency that moved, if it is not the fund''s. amount is then its value at the day''s rate.';
COMMENT ON COLUMN ops.ledger.foreign_amount IS 'How much of that currency moved.';
COMMENT ON COLUMN ops.ledger.settle_date IS 'For a trade, its charges and its conversion: the day on which the cash changes hands.';

CREATE OR REPLACE VIEW ops.fills AS
SELECT f.name AS fund, x.date, x.fill_id, x.order_id, trackline.symbol_on(x.security_id, x.date) AS symbol, x.side,
    x.shares, x.price, x.commission, x.fees, x.security_id, x.charged_in, x.fx_rate
FROM trackline.fills x
JOIN trackline.funds f ON f.id = x.fund_id
WHERE x.state = 'booked';

COMMENT ON COLUMN ops.fills.charged_in IS 'The currency of commission and fees, if it is not that in which the trade settles.';
COMMENT ON COLUMN ops.fills.fx_rate IS 'What the broker took or gave, in the fund''s currency, for one of the trade''s; null if it is not known.';

CREATE OR REPLACE VIEW ops.breaks AS
SELECT f.name AS fund, b.date, b.symbol, b.books, b.broker,
    CASE WHEN b.cleared_at IS NULL THEN 'open' ELSE 'cleared' END AS status, b.found_at, b.cleared_at, b.currency
FROM trackline.breaks b
JOIN trackline.funds f ON f.id = b.fund_id;

COMMENT ON COLUMN ops.breaks.currency IS 'That of the cash, if it is not the fund''s.';

CREATE OR REPLACE VIEW ops.corrections AS
SELECT l.loaded_at AS corrected_at, c.kind, c.date, coalesce(t.symbol, c.pair) AS symbol, c.field, c.old_value,
    c.new_value, o.source AS old_file, c.old_line, l.source AS file, c.line
FROM trackline.corrections c
LEFT JOIN trackline.tickers t ON t.id = c.ticker_id
JOIN trackline.loads o ON o.id = c.old_load_id
JOIN trackline.loads l ON l.id = c.load_id;

CREATE OR REPLACE VIEW ops.actions AS
SELECT
    a.date,
    t.symbol,
    a.type,
    coalesce(trim_scale(round(a.numerator::numeric / a.denominator, 12)), a.cash) AS value,
    a.numerator || '/' || a.denominator AS ratio,
    a.cash,
    n.symbol AS new_symbol,
    a.pay_date,
    CASE WHEN a.cancelled THEN 'cancelled' WHEN a.flag IN ('held', 'absorbed', 'rejected') THEN a.flag
        ELSE 'applied' END AS status,
    a.security_id,
    l.source AS file,
    a.line,
    a.currency
FROM trackline.actions a
JOIN trackline.tickers t ON t.id = a.ticker_id
LEFT JOIN trackline.tickers n ON n.id = a.new_ticker_id
JOIN trackline.loads l ON l.id = a.source_load_id;

COMMENT ON COLUMN ops.actions.currency IS 'That of the cash, if the file gave one; otherwise it is in the unit of the quotes.';

CREATE OR REPLACE VIEW ops.orders AS
SELECT
    f.name AS fund,
    o.date,
    o.order_id,
    coalesce(o.sent_symbol, o.symbol) AS symbol,
    o.side,
    coalesce(o.sent_shares, o.shares) AS shares,
    s.status,
    x.shares AS filled_shares,
    CASE WHEN s.status IN ('filled', 'cancelled', 'expired') THEN 0
        ELSE coalesce(e.remaining, o.sent_shares, o.shares) END AS open_shares,
    CASE WHEN s.status <> 'filled' THEN coalesce(o.cancel_reason, o.state_reason, nullif(e.reason, '')) END AS reason,
    coalesce(o.sent_price, o.reference_price) AS reference_price,
    o.estimated_commission,
    o.estimated_fees,
    o.estimated_slippage,
    o.security_id,
    o.state::text AS state,
    o.settled_by::text AS settled_by,
    o.exchange,
    o.currency,
    coalesce(o.trade_date, (SELECT trade_date FROM trackline.rebalances WHERE (fund_id, date) = (o.fund_id, o.date)))
        AS trade_date,
    o.settle_date
FROM trackline.orders o
JOIN trackline.funds f ON f.id = o.fund_id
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
        WHEN e.status = 'filled' OR o.settled_by = 'fills'
            OR (x.shares = coalesce(o.sent_shares, o.shares) AND coalesce(e.remaining, 0) = 0) THEN 'filled'
        WHEN o.cancelled_on IS NOT NULL OR (o.settled_by = 'broker' AND EXISTS (
            SELECT FROM trackline.order_reports WHERE order_id = o.order_id AND ending IN ('cancelled', 'rejected')
        )) THEN 'cancelled'
        WHEN e.remaining = 0 THEN e.status
        WHEN o.closed_on IS NOT NULL THEN 'expired'
        WHEN o.state = 'awaiting_approval' THEN 'awaiting_approval'
        ELSE coalesce(e.status, 'open')
    END::text AS status
) s;

COMMENT ON COLUMN ops.orders.state IS 'Has not left: awaiting_approval, queued, withdrawn (never will). May have left: sending. Has left: unsettled (nobody has reported its outcome, whatever its status), settled. Of a paper fund: simulated.';
COMMENT ON COLUMN ops.orders.settled_by IS 'What settled it: fills, broker, statement, operator, or upgrade if it closed before orders had a state.';
COMMENT ON COLUMN ops.orders.exchange IS 'The MIC of its listing; null for an order of version 0.1.0, as is currency.';
COMMENT ON COLUMN ops.orders.currency IS 'The unit of reference_price. The estimates are in the fund''s currency.';
COMMENT ON COLUMN ops.orders.trade_date IS 'Its exchange''s first trading day after the decision.';
COMMENT ON COLUMN ops.orders.settle_date IS 'When it settles, if it trades on that day.';
