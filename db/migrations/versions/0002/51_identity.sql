-- Each day on which a renamed security took a ticker that another had borne.
CREATE VIEW trackline.handovers AS
SELECT l.ticker_id, l.start_date
FROM trackline.labels l
WHERE EXISTS (SELECT FROM trackline.labels WHERE security_id = l.security_id AND start_date < l.start_date)
    AND EXISTS (SELECT FROM trackline.labels WHERE ticker_id = l.ticker_id AND start_date < l.start_date);

-- Each detail of a security comes from the latest of its tickers that has it. What was loaded before a
-- handover was said of the ticker's earlier bearer.
CREATE OR REPLACE VIEW trackline.security_details AS
SELECT s.id AS security_id,
    (array_agg(p.name ORDER BY l.start_date DESC) FILTER (WHERE p.name IS NOT NULL))[1] AS name,
    (array_agg(p.sector ORDER BY l.start_date DESC) FILTER (WHERE p.sector IS NOT NULL))[1] AS sector,
    (array_agg(p.isin ORDER BY l.start_date DESC) FILTER (WHERE p.isin IS NOT NULL))[1] AS isin,
    coalesce((array_agg(p.lot_size ORDER BY l.start_date DESC) FILTER (WHERE p.lot_size IS NOT NULL))[1], 1)
        AS lot_size
FROM trackline.securities s
LEFT JOIN trackline.labels l ON l.security_id = coalesce(s.successor_id, s.id)
LEFT JOIN trackline.handovers h USING (ticker_id, start_date)
LEFT JOIN trackline.profiles p ON p.ticker_id = l.ticker_id AND (
    h.start_date IS NULL OR h.start_date <= (SELECT loaded_at FROM trackline.loads WHERE id = p.load_id))
GROUP BY s.id;
