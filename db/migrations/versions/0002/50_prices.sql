-- What earlier loads believed of a close or an action stands, even where the checks would now hold it back.
ALTER TABLE trackline.loads ADD COLUMN lenient BOOLEAN DEFAULT true NOT NULL;
ALTER TABLE trackline.loads ALTER COLUMN lenient SET DEFAULT false;

ALTER TABLE trackline.actions
    DROP CONSTRAINT actions_complete,
    ADD CONSTRAINT actions_complete CHECK (CASE WHEN type IN ('split', 'bonus', 'stock_dividend') THEN numerator IS NOT NULL WHEN type IN ('dividend', 'special_dividend', 'return_of_capital', 'delisting') THEN cash IS NOT NULL WHEN type = 'rights' THEN numerator IS NOT NULL AND cash IS NOT NULL WHEN type IN ('spinoff', 'merger') THEN numerator IS NOT NULL AND new_ticker_id IS NOT NULL ELSE type = 'rename' AND new_ticker_id IS NOT NULL END);

ALTER TABLE trackline.quarantine
    DROP CONSTRAINT quarantine_fault_known,
    ADD CONSTRAINT quarantine_fault_known CHECK (fault IN ('invalid', 'misshapen', 'duplicate', 'crossed_quote', 'closed_market', 'readjusted', 'unmatched', 'jump', 'split_like', 'unit_change', 'stale', 'unconfirmed', 'repeated'));

ALTER TABLE trackline.ledger
    DROP CONSTRAINT ledger_kind_known,
    ADD CONSTRAINT ledger_kind_known CHECK (kind IN ('opening', 'flow', 'adjustment', 'trade', 'commission', 'trading_fees', 'management_fee', 'dividend', 'withholding', 'split', 'spinoff', 'merger', 'delisting', 'cash_in_lieu', 'cash_out', 'return_of_capital', 'rights'));
CREATE INDEX ledger_cash_outs_idx ON trackline.ledger (fund_id) WHERE kind = 'cash_out';

ALTER TABLE trackline.transfers
    DROP CONSTRAINT transfers_kind_known,
    ADD CONSTRAINT transfers_kind_known CHECK (kind IN ('opening', 'flow', 'adjustment', 'trade', 'commission', 'trading_fees', 'management_fee', 'dividend', 'withholding', 'split', 'spinoff', 'merger', 'delisting', 'cash_in_lieu', 'cash_out', 'return_of_capital', 'rights'));

ALTER TABLE trackline.alerts
    DROP CONSTRAINT alerts_kind_known,
    ADD CONSTRAINT alerts_kind_known CHECK (kind IN ('late_data', 'thin_data', 'rejected_input', 'job_failed', 'delivery_failed', 'rebalance_blocked', 'compliance', 'tracking_error', 'suspect_price', 'stopped_pricing', 'reconciliation_break', 'new_orders', 'order_changed', 'restated', 'unsettled_orders', 'check_failed', 'large_redemption', 'unpriced_member', 'rights_issue'));

CREATE TABLE trackline.revisions (
    load_id BIGINT NOT NULL,
    ticker_id INTEGER NOT NULL,
    first_day DATE NOT NULL,
    last_day DATE NOT NULL,
    CONSTRAINT revisions_pkey PRIMARY KEY (load_id, ticker_id),
    CONSTRAINT revisions_dates_in_order CHECK (last_day >= first_day),
    CONSTRAINT revisions_load_id_fkey FOREIGN KEY(load_id) REFERENCES trackline.loads (id),
    CONSTRAINT revisions_ticker_id_fkey FOREIGN KEY(ticker_id) REFERENCES trackline.tickers (id)
);

-- The changes of closes that a fund has not seen and that bear on its books: those of its benchmark, of a day that
-- had too few prices, and of what it held. A week's margin takes in the day on which a holding was sold.
CREATE VIEW trackline.late_closes AS
SELECT f.id AS fund_id, r.load_id, r.first_day AS date
FROM trackline.funds f
JOIN trackline.revisions r ON r.load_id > f.seen_load AND r.first_day <= f.last_day
WHERE EXISTS (
    SELECT FROM trackline.valuations v
    WHERE v.fund_id = f.id AND v.date BETWEEN r.first_day AND r.last_day AND (
        NOT v.complete OR v.benchmark_id IN (SELECT security_id FROM trackline.labels WHERE ticker_id = r.ticker_id))
) OR EXISTS (
    SELECT FROM trackline.positions p JOIN trackline.labels l USING (security_id)
    WHERE p.fund_id = f.id AND p.date BETWEEN r.first_day - 7 AND r.last_day AND l.ticker_id = r.ticker_id
);

-- Each security with an action in quarantine, stored or refused, and the first date of any.
CREATE VIEW trackline.disputed AS
SELECT trackline.security_on(t.id, q.date) AS security_id, min(q.date) AS date
FROM trackline.quarantine q JOIN trackline.tickers t ON t.key = upper(q.symbol)
WHERE q.status = 'held' AND q.kind = 'actions' AND q.date IS NOT NULL
GROUP BY 1;

COMMENT ON COLUMN ops.actions.type IS 'split, bonus, stock_dividend, dividend, special_dividend, return_of_capital, rights, spinoff, merger, delisting or rename.';
COMMENT ON COLUMN ops.actions.ratio IS 'New shares per old, as an exact fraction. For a bonus, a stock dividend or rights, those on top of the old.';
COMMENT ON COLUMN ops.actions.cash IS 'Cash per share; for rights, the price of a new share.';
COMMENT ON COLUMN ops.ledger.kind IS 'opening, flow, adjustment, trade, commission, trading_fees, management_fee, dividend, withholding, return_of_capital, rights, split, spinoff, merger, delisting, cash_in_lieu or cash_out.';
COMMENT ON COLUMN ops.cash_ledger.kind IS 'opening, flow, adjustment, trade, commission, trading_fees, management_fee, dividend, withholding, return_of_capital, rights, split, spinoff, merger, delisting, cash_in_lieu or cash_out.';
COMMENT ON VIEW ops.quarantine IS 'Rows that were held back, each with its reason. One entry stands for a run of closes at a doubtful level. A row leaves once later input corrects or explains it.';
