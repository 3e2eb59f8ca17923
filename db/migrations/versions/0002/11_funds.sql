ALTER TABLE trackline.funds
    ADD COLUMN closed_on DATE,
    ADD COLUMN confirmed_by TEXT,
    ADD COLUMN run_due_at TIMESTAMP WITH TIME ZONE,
    ADD COLUMN run_problem TEXT;

ALTER TABLE trackline.transfers ADD COLUMN in_full BOOLEAN DEFAULT false NOT NULL;
CREATE INDEX transfers_fund_id_date_idx ON trackline.transfers (fund_id, date);

CREATE OR REPLACE VIEW ops.funds AS
SELECT
    f.name AS fund,
    s.settings ->> 'benchmark' AS benchmark,
    s.settings ->> 'execution' AS execution,
    s.currency,
    (s.settings ->> 'inception')::date AS inception,
    f.last_day,
    d.next_rebalance,
    d.owed,
    s.settings,
    f.closed_on
FROM trackline.funds f
JOIN trackline.fund_days d ON d.fund_id = f.id AND d.date = f.last_day
JOIN trackline.fund_settings s ON s.id = d.settings_id;

COMMENT ON COLUMN ops.funds.closed_on IS 'Its last day, if an operator has closed it; else null.';

CREATE VIEW ops.flows AS
SELECT f.name AS fund, t.date, t.reference AS flow_id, t.cash AS amount, t.reason AS note, t.in_full,
    coalesce(t.date <= f.last_day, false) AS reached, l.source AS file
FROM trackline.transfers t
JOIN trackline.funds f ON f.id = t.fund_id
JOIN trackline.loads l ON l.id = t.load_id
WHERE t.kind = 'flow';

COMMENT ON VIEW ops.flows IS 'Subscriptions and redemptions as they were keyed or loaded, those still to come too. ops.ledger has what was paid.';
COMMENT ON COLUMN ops.flows.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.flows.date IS 'The cash moves at the first close from this day.';
COMMENT ON COLUMN ops.flows.flow_id IS 'The sender''s id, or one that trackline made.';
COMMENT ON COLUMN ops.flows.amount IS 'Negative for a redemption.';
COMMENT ON COLUMN ops.flows.note IS 'The sender''s note.';
COMMENT ON COLUMN ops.flows.in_full IS 'True for a full redemption, which pays what the sales bring instead of its amount, and for the flow that undoes one.';
COMMENT ON COLUMN ops.flows.reached IS 'Whether the books have reached its day.';
COMMENT ON COLUMN ops.flows.file IS 'The file or command that brought it.';
