ALTER TABLE trackline.fund_days
    DROP CONSTRAINT fund_days_owed_known,
    ADD CONSTRAINT fund_days_owed_known CHECK (owed IN ('inception', 'calendar', 'request', 'tracking_error', 'drift', 'index_exit', 'idle_cash', 'overdraft', 'remainder', 'flow', 'full_redemption', 'resend', 'breach', 'index_change'));

ALTER TABLE trackline.rebalances
    DROP CONSTRAINT rebalances_reason_known,
    ADD CONSTRAINT rebalances_reason_known CHECK (reason IN ('inception', 'calendar', 'request', 'tracking_error', 'drift', 'index_exit', 'idle_cash', 'overdraft', 'remainder', 'flow', 'full_redemption', 'resend', 'breach', 'index_change'));

COMMENT ON COLUMN ops.rebalances.trigger IS 'inception, calendar, request, tracking_error, drift, index_exit, idle_cash, overdraft, remainder, flow, full_redemption, resend, breach or index_change.';

ALTER TABLE trackline.orders
    ADD COLUMN motive TEXT,
    ADD COLUMN weight_before DOUBLE PRECISION,
    ADD COLUMN weight_after DOUBLE PRECISION,
    ADD COLUMN index_weight DOUBLE PRECISION;

ALTER TABLE trackline.members
    ADD COLUMN announced DATE,
    ADD COLUMN end_announced DATE;

CREATE TABLE trackline.attributes (
    name TEXT NOT NULL,
    ticker_id INTEGER NOT NULL,
    date DATE NOT NULL,
    value TEXT NOT NULL,
    load_id BIGINT NOT NULL,
    line INTEGER NOT NULL,
    CONSTRAINT attributes_pkey PRIMARY KEY (name, ticker_id, date),
    CONSTRAINT attributes_ticker_id_fkey FOREIGN KEY(ticker_id) REFERENCES trackline.tickers (id),
    CONSTRAINT attributes_load_id_fkey FOREIGN KEY(load_id) REFERENCES trackline.loads (id)
);

CREATE TABLE trackline.limits (
    fund_id INTEGER NOT NULL,
    date DATE NOT NULL,
    number INTEGER NOT NULL,
    rule TEXT NOT NULL,
    subject TEXT NOT NULL,
    value DOUBLE PRECISION,
    bound DOUBLE PRECISION,
    breached BOOLEAN,
    cause VARCHAR(32),
    CONSTRAINT limits_pkey PRIMARY KEY (fund_id, date, number),
    CONSTRAINT limits_fund_id_date_fkey FOREIGN KEY(fund_id, date) REFERENCES trackline.fund_days (fund_id, date),
    CONSTRAINT limits_cause_known CHECK (cause IN ('drift', 'trade')),
    CONSTRAINT limits_breached_for_a_cause CHECK ((breached IS TRUE) = (cause IS NOT NULL))
);

CREATE VIEW ops.attributes AS
SELECT t.symbol, a.name AS attribute, nullif(a.date, '1900-01-01') AS date, a.value, l.source AS file, a.line
FROM trackline.attributes a
JOIN trackline.tickers t ON t.id = a.ticker_id
JOIN trackline.loads l ON l.id = a.load_id;

COMMENT ON VIEW ops.attributes IS 'Issuers, dated sectors and the other columns of securities files.';
COMMENT ON COLUMN ops.attributes.symbol IS 'The ticker in the file.';
COMMENT ON COLUMN ops.attributes.attribute IS 'The column''s name, as strategy.attributes takes it.';
COMMENT ON COLUMN ops.attributes.date IS 'The value holds from this day until the next one''s; null if it holds from the start.';
COMMENT ON COLUMN ops.attributes.value IS 'As text. A number has a decimal point and no other marks.';
COMMENT ON COLUMN ops.attributes.file IS 'The file that brought it.';
COMMENT ON COLUMN ops.attributes.line IS 'Its line there.';

CREATE VIEW ops.limits AS
SELECT f.name AS fund, l.date, l.rule, l.subject, l.value, l.bound, l.breached, l.cause::text AS cause
FROM trackline.limits l
JOIN trackline.funds f ON f.id = l.fund_id;

COMMENT ON VIEW ops.limits IS 'Each limit on holdings, at each booked close. A limit on every name or issuer has a row for each that breaks it or, if none does, for the closest.';
COMMENT ON COLUMN ops.limits.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.limits.date IS 'The close.';
COMMENT ON COLUMN ops.limits.rule IS 'The setting that states the limit; mandate if the limits could not be measured.';
COMMENT ON COLUMN ops.limits.subject IS 'The symbol, issuer or group; empty for the whole fund. For mandate, what was missing.';
COMMENT ON COLUMN ops.limits.value IS 'A share of NAV, a number of names, or the weighted average of an attribute.';
COMMENT ON COLUMN ops.limits.bound IS 'The limit, in the same unit; of two, the nearer.';
COMMENT ON COLUMN ops.limits.breached IS 'Whether the value is beyond the bound. Exactly at it passes. Null if it could not be measured.';
COMMENT ON COLUMN ops.limits.cause IS 'trade if the fund''s own trades made or deepened the breach, drift if anything else did; null without one.';
