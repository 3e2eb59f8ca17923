-- The ticker that a security had on a day; before its first label, that label.
CREATE FUNCTION trackline.symbol_on(security integer, day date) RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog
RETURN coalesce(
    (SELECT symbol FROM trackline.labels WHERE security_id = security AND start_date <= day
     ORDER BY start_date DESC LIMIT 1),
    (SELECT symbol FROM trackline.labels WHERE security_id = security ORDER BY start_date LIMIT 1),
    (SELECT t.symbol FROM trackline.securities s JOIN trackline.tickers t ON t.id = s.anchor_ticker_id
     WHERE s.id = security)
);

-- The security that a ticker named on a day; before its first label, the first it named.
CREATE FUNCTION trackline.security_on(ticker integer, day date) RETURNS integer
LANGUAGE sql STABLE STRICT PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog
RETURN coalesce(
    (SELECT security_id FROM trackline.labels WHERE ticker_id = ticker AND start_date <= day
     ORDER BY start_date DESC LIMIT 1),
    (SELECT security_id FROM trackline.labels WHERE ticker_id = ticker ORDER BY start_date LIMIT 1)
);

-- Each detail of a security comes from the latest of its tickers that has it.
CREATE VIEW trackline.security_details AS
SELECT s.id AS security_id,
    (array_agg(p.name ORDER BY l.start_date DESC) FILTER (WHERE p.name IS NOT NULL))[1] AS name,
    (array_agg(p.sector ORDER BY l.start_date DESC) FILTER (WHERE p.sector IS NOT NULL))[1] AS sector,
    (array_agg(p.isin ORDER BY l.start_date DESC) FILTER (WHERE p.isin IS NOT NULL))[1] AS isin,
    coalesce((array_agg(p.lot_size ORDER BY l.start_date DESC) FILTER (WHERE p.lot_size IS NOT NULL))[1], 1)
        AS lot_size
FROM trackline.securities s
LEFT JOIN trackline.labels l ON l.security_id = coalesce(s.successor_id, s.id)
LEFT JOIN trackline.profiles p USING (ticker_id)
GROUP BY s.id;

CREATE VIEW ops.prices AS
SELECT
    p.date,
    t.symbol,
    p.close,
    p.volume,
    p.bid,
    p.ask,
    p.flag IS NOT DISTINCT FROM 'suspect' AS suspect,
    l.basis,
    trackline.security_on(p.ticker_id, p.date) AS security_id,
    l.source AS file,
    p.line
FROM trackline.prices p
JOIN trackline.tickers t ON t.id = p.ticker_id
LEFT JOIN trackline.loads l ON l.id = p.load_id
WHERE p.flag IS NULL OR p.flag NOT IN ('held', 'rejected');

COMMENT ON VIEW ops.prices IS 'Accepted closes, as traded unless basis says otherwise. Closes that are held back are in ops.quarantine.';
COMMENT ON COLUMN ops.prices.date IS 'The trading day.';
COMMENT ON COLUMN ops.prices.symbol IS 'The ticker on that day.';
COMMENT ON COLUMN ops.prices.close IS 'The closing price or index level.';
COMMENT ON COLUMN ops.prices.volume IS 'Shares traded, if given.';
COMMENT ON COLUMN ops.prices.bid IS 'The closing bid, if given.';
COMMENT ON COLUMN ops.prices.ask IS 'The closing ask, if given.';
COMMENT ON COLUMN ops.prices.suspect IS 'True if the move to this close is not taken as a return, and the name is not traded on the day.';
COMMENT ON COLUMN ops.prices.basis IS 'raw, or split_adjusted or adjusted if the vendor had adjusted the close and gave no means to undo it.';
COMMENT ON COLUMN ops.prices.security_id IS 'The security, which keeps this id through renames.';
COMMENT ON COLUMN ops.prices.file IS 'The file or feed that the row came from.';
COMMENT ON COLUMN ops.prices.line IS 'Its line in that file.';

CREATE VIEW ops.securities AS
SELECT
    d.security_id,
    l.symbols[cardinality(l.symbols)] AS symbol,
    d.name,
    d.sector,
    d.isin,
    d.lot_size,
    l.symbols
FROM trackline.security_details d
JOIN (
    SELECT security_id, array_agg(symbol ORDER BY start_date) AS symbols FROM trackline.labels GROUP BY 1
) l USING (security_id);

COMMENT ON VIEW ops.securities IS 'Every stock and index, one row each. A ticker that passed to another issuer appears twice.';
COMMENT ON COLUMN ops.securities.security_id IS 'The id, which never changes.';
COMMENT ON COLUMN ops.securities.symbol IS 'The latest ticker.';
COMMENT ON COLUMN ops.securities.name IS 'The name, if given.';
COMMENT ON COLUMN ops.securities.sector IS 'The sector, if given.';
COMMENT ON COLUMN ops.securities.isin IS 'The ISIN, if given.';
COMMENT ON COLUMN ops.securities.lot_size IS 'Shares in one lot.';
COMMENT ON COLUMN ops.securities.symbols IS 'Every ticker it has had, oldest first.';

CREATE VIEW ops.actions AS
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
    a.line
FROM trackline.actions a
JOIN trackline.tickers t ON t.id = a.ticker_id
LEFT JOIN trackline.tickers n ON n.id = a.new_ticker_id
JOIN trackline.loads l ON l.id = a.source_load_id;

COMMENT ON VIEW ops.actions IS 'Corporate actions, and whether each is applied.';
COMMENT ON COLUMN ops.actions.date IS 'The ex-date.';
COMMENT ON COLUMN ops.actions.symbol IS 'The ticker that the action was given for.';
COMMENT ON COLUMN ops.actions.type IS 'split, dividend, special_dividend, spinoff, merger, delisting or rename.';
COMMENT ON COLUMN ops.actions.value IS 'The ratio as a decimal if the action has one, else the cash per share.';
COMMENT ON COLUMN ops.actions.ratio IS 'New shares per old, as the exact fraction that is booked.';
COMMENT ON COLUMN ops.actions.cash IS 'Cash per share.';
COMMENT ON COLUMN ops.actions.new_symbol IS 'The new ticker, the company spun off, or the acquirer.';
COMMENT ON COLUMN ops.actions.pay_date IS 'When the cash is paid, if given.';
COMMENT ON COLUMN ops.actions.status IS 'applied; absorbed if the closes already allow for it; held in quarantine; rejected; or cancelled.';
COMMENT ON COLUMN ops.actions.security_id IS 'The security.';
COMMENT ON COLUMN ops.actions.file IS 'The file or feed that the row came from.';
COMMENT ON COLUMN ops.actions.line IS 'Its line in that file.';

CREATE VIEW ops.members AS
SELECT
    b.symbol AS benchmark,
    t.symbol,
    m.start_date,
    m.end_date,
    m.from_holdings,
    l.source AS file
FROM trackline.members m
JOIN trackline.tickers b ON b.id = m.benchmark_id
JOIN trackline.tickers t ON t.id = m.ticker_id
JOIN trackline.loads l ON l.id = m.load_id;

COMMENT ON VIEW ops.members IS 'Spells of index membership.';
COMMENT ON COLUMN ops.members.benchmark IS 'The index.';
COMMENT ON COLUMN ops.members.symbol IS 'The member.';
COMMENT ON COLUMN ops.members.start_date IS 'The first day in.';
COMMENT ON COLUMN ops.members.end_date IS 'The first day out; null while it is in.';
COMMENT ON COLUMN ops.members.from_holdings IS 'True if the spell was worked out from holdings files.';
COMMENT ON COLUMN ops.members.file IS 'The file or feed that the row came from.';

CREATE VIEW ops.weights AS
SELECT
    b.symbol AS benchmark,
    w.date,
    t.symbol,
    w.weight,
    l.source AS file
FROM trackline.weights w
JOIN trackline.tickers b ON b.id = w.benchmark_id
JOIN trackline.tickers t ON t.id = w.ticker_id
JOIN trackline.loads l ON l.id = w.load_id;

COMMENT ON VIEW ops.weights IS 'Published index weights.';
COMMENT ON COLUMN ops.weights.benchmark IS 'The index.';
COMMENT ON COLUMN ops.weights.date IS 'The close at which the weights held.';
COMMENT ON COLUMN ops.weights.symbol IS 'The member.';
COMMENT ON COLUMN ops.weights.weight IS 'Its share of the index, as a fraction of one.';
COMMENT ON COLUMN ops.weights.file IS 'The file or feed that the row came from.';

CREATE VIEW ops.loads AS
SELECT
    l.id AS load_id,
    l.loaded_at,
    l.source AS file,
    l.kind,
    l.basis,
    l.rows,
    l.changed,
    l.held,
    array_to_string(l.notes, '; ') AS notes,
    l.digest
FROM trackline.loads l;

COMMENT ON VIEW ops.loads IS 'Every change of input: files, replies from feeds, and operators'' decisions.';
COMMENT ON COLUMN ops.loads.load_id IS 'Rises in the order in which loads were committed.';
COMMENT ON COLUMN ops.loads.loaded_at IS 'When it was loaded.';
COMMENT ON COLUMN ops.loads.file IS 'The file, feed or command.';
COMMENT ON COLUMN ops.loads.kind IS 'What it held.';
COMMENT ON COLUMN ops.loads.basis IS 'Whether its closes are stored raw, split_adjusted or adjusted.';
COMMENT ON COLUMN ops.loads.rows IS 'Rows read.';
COMMENT ON COLUMN ops.loads.changed IS 'Rows that were new or corrected a stored one.';
COMMENT ON COLUMN ops.loads.held IS 'Entries that it added to quarantine.';
COMMENT ON COLUMN ops.loads.notes IS 'What the reader assumed or skipped.';
COMMENT ON COLUMN ops.loads.digest IS 'SHA-256 of the content and options, by which a repeat is recognised.';

CREATE VIEW ops.corrections AS
SELECT
    l.loaded_at AS corrected_at,
    c.kind,
    c.date,
    t.symbol,
    c.field,
    c.old_value,
    c.new_value,
    o.source AS old_file,
    c.old_line,
    l.source AS file,
    c.line
FROM trackline.corrections c
JOIN trackline.tickers t ON t.id = c.ticker_id
JOIN trackline.loads o ON o.id = c.old_load_id
JOIN trackline.loads l ON l.id = c.load_id;

COMMENT ON VIEW ops.corrections IS 'Stored values that later input replaced, one row for each field.';
COMMENT ON COLUMN ops.corrections.corrected_at IS 'When the new value was loaded.';
COMMENT ON COLUMN ops.corrections.kind IS 'prices, actions, securities, members or weights.';
COMMENT ON COLUMN ops.corrections.date IS 'The day that the value is for.';
COMMENT ON COLUMN ops.corrections.symbol IS 'The ticker.';
COMMENT ON COLUMN ops.corrections.field IS 'The column that changed.';
COMMENT ON COLUMN ops.corrections.old_value IS 'The earlier value.';
COMMENT ON COLUMN ops.corrections.new_value IS 'The value that replaced it; null if it was removed.';
COMMENT ON COLUMN ops.corrections.old_file IS 'Where the earlier value came from.';
COMMENT ON COLUMN ops.corrections.old_line IS 'Its line there.';
COMMENT ON COLUMN ops.corrections.file IS 'Where the new value came from.';
COMMENT ON COLUMN ops.corrections.line IS 'Its line there.';

CREATE VIEW ops.quarantine AS
SELECT
    q.id,
    l.source AS file,
    q.line,
    q.kind,
    q.date,
    q.symbol,
    q.fault,
    q.reason,
    q.status,
    q.rows -> 0 AS cells,
    l.loaded_at,
    c.loaded_at AS decided_at,
    q.note
FROM trackline.quarantine q
JOIN trackline.loads l ON l.id = q.load_id
LEFT JOIN trackline.loads c ON c.id = q.closed_by
WHERE q.status <> 'cleared';

COMMENT ON VIEW ops.quarantine IS 'Rows that were held back, each with its reason. A row leaves once later input corrects or explains it.';
COMMENT ON COLUMN ops.quarantine.id IS 'The number to give to trackline quarantine accept or reject.';
COMMENT ON COLUMN ops.quarantine.file IS 'The file or feed that the row came from.';
COMMENT ON COLUMN ops.quarantine.line IS 'Its line in that file.';
COMMENT ON COLUMN ops.quarantine.kind IS 'The kind of input.';
COMMENT ON COLUMN ops.quarantine.date IS 'The row''s date, if it could be read.';
COMMENT ON COLUMN ops.quarantine.symbol IS 'The row''s ticker, if it has one.';
COMMENT ON COLUMN ops.quarantine.fault IS 'The check that it failed.';
COMMENT ON COLUMN ops.quarantine.reason IS 'What is wrong, in words.';
COMMENT ON COLUMN ops.quarantine.status IS 'held, or accepted or rejected by an operator.';
COMMENT ON COLUMN ops.quarantine.cells IS 'The row''s values.';
COMMENT ON COLUMN ops.quarantine.loaded_at IS 'When it was loaded.';
COMMENT ON COLUMN ops.quarantine.decided_at IS 'When an operator accepted or rejected it.';
COMMENT ON COLUMN ops.quarantine.note IS 'The operator''s note.';
