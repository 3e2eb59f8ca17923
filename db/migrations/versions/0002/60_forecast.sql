ALTER TABLE trackline.funds ADD COLUMN legacy_forecast BOOLEAN DEFAULT false NOT NULL;
UPDATE trackline.funds SET legacy_forecast = true WHERE last_day IS NOT NULL;

CREATE TABLE trackline.predictions (
    fund_id INTEGER NOT NULL,
    date DATE NOT NULL,
    tracking_error DOUBLE PRECISION NOT NULL,
    low DOUBLE PRECISION NOT NULL,
    high DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (fund_id, date),
    FOREIGN KEY (fund_id, date) REFERENCES trackline.fund_days (fund_id, date)
);

CREATE VIEW ops.predictions AS
SELECT f.name AS fund, p.date, p.tracking_error AS predicted_tracking_error, p.low, p.high
FROM trackline.predictions p
JOIN trackline.funds f ON f.id = p.fund_id;

COMMENT ON VIEW ops.predictions IS 'The tracking error to expect of each booked day''s holdings. There is no row for a day that the first release booked, or on which the fund was worth nothing or had too little history.';
COMMENT ON COLUMN ops.predictions.fund IS 'The fund''s name in trackline.toml.';
COMMENT ON COLUMN ops.predictions.date IS 'The close at which it was predicted.';
COMMENT ON COLUMN ops.predictions.predicted_tracking_error IS 'Annualised, over the next 63 days, of the positions and cash at this close. Open orders do not count.';
COMMENT ON COLUMN ops.predictions.low IS 'The lower end of a range that is meant to hold the realised error nine times in ten.';
COMMENT ON COLUMN ops.predictions.high IS 'Its upper end.';
