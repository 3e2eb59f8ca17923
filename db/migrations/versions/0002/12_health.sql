ALTER TABLE trackline.alerts
    DROP CONSTRAINT alerts_kind_known,
    ADD CONSTRAINT alerts_kind_known CHECK (kind IN ('late_data', 'thin_data', 'rejected_input', 'job_failed', 'delivery_failed', 'rebalance_blocked', 'compliance', 'tracking_error', 'suspect_price', 'stopped_pricing', 'reconciliation_break', 'new_orders', 'order_changed', 'restated', 'unsettled_orders', 'check_failed', 'large_redemption'));

CREATE TABLE trackline.health (
    fund TEXT,
    name TEXT NOT NULL,
    problem TEXT,
    revision BIGINT,
    seen_load BIGINT NOT NULL,
    checked_at TIMESTAMP WITH TIME ZONE DEFAULT now() NOT NULL,
    CONSTRAINT health_fund_name_key UNIQUE NULLS NOT DISTINCT (fund, name)
);

-- Without a row, a fund that nothing has checked would have no failed check.
INSERT INTO trackline.health (fund, name, problem, seen_load)
SELECT name, 'run', 'it has not been checked since the upgrade: use `trackline run`', 0 FROM trackline.funds;

CREATE VIEW ops.health AS
SELECT h.fund, h.name AS "check", d.detail IS NULL AS ok, d.detail, h.checked_at
FROM trackline.health h
LEFT JOIN trackline.funds f ON f.name = h.fund
CROSS JOIN LATERAL (
    SELECT coalesce(h.problem, CASE
        WHEN h.checked_at < now() - interval '1 day' THEN 'not checked for over a day: use `trackline run`'
        WHEN h.seen_load < (SELECT max(id) FROM trackline.loads) OR h.revision <> f.revision
            THEN 'not checked since the last change: use `trackline status`'
    END) AS detail
) d;

COMMENT ON VIEW ops.health IS 'The checks behind `trackline status`. Nothing needs a person only if every row is ok. The runbook has an entry for each check.';
COMMENT ON COLUMN ops.health.fund IS 'The fund''s name in trackline.toml; null for a check of the whole workspace.';
COMMENT ON COLUMN ops.health."check" IS 'The name of the check.';
COMMENT ON COLUMN ops.health.ok IS 'True if it passed within the last day, and nothing has been loaded or booked since.';
COMMENT ON COLUMN ops.health.detail IS 'What is wrong, and the next step; null if it is ok.';
COMMENT ON COLUMN ops.health.checked_at IS 'When it was made.';
