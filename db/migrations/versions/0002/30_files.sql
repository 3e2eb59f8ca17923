-- What became of each row and column of a file. Earlier loads did not count, so theirs stay null.
ALTER TABLE trackline.loads
    ADD COLUMN rows_stored INTEGER,
    ADD COLUMN rows_known INTEGER,
    ADD COLUMN rows_held INTEGER,
    ADD COLUMN rows_skipped INTEGER,
    ADD COLUMN unused_columns TEXT[] DEFAULT '{}' NOT NULL,
    ADD COLUMN layout TEXT;

CREATE OR REPLACE VIEW ops.loads AS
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
    l.digest,
    l.rows_stored + l.rows_known + l.rows_held + l.rows_skipped AS rows_total,
    l.rows_stored,
    l.rows_known,
    l.rows_held,
    l.rows_skipped,
    array_to_string(l.unused_columns, '; ') AS unused_columns,
    l.layout
FROM trackline.loads l;

COMMENT ON COLUMN ops.loads.rows_total IS 'Every row of the input: the sum of the next four. Null if it was not counted.';
COMMENT ON COLUMN ops.loads.rows_stored IS 'Rows that were new or corrected a stored one, and that were not held.';
COMMENT ON COLUMN ops.loads.rows_known IS 'Rows that said what was stored already.';
COMMENT ON COLUMN ops.loads.rows_held IS 'Rows that were in quarantine when the load ended, newly or not.';
COMMENT ON COLUMN ops.loads.rows_skipped IS 'Rows that were left out, such as totals; the notes say why.';
COMMENT ON COLUMN ops.loads.unused_columns IS 'The headers of the columns that were not read.';
COMMENT ON COLUMN ops.loads.layout IS 'The declared layout that it had, if any.';
