CREATE VIEW ops.alerts AS
SELECT a.id, a.kind, a.fund, a.date, a.subject, a.message,
       CASE WHEN NOT a.lasting THEN 'news'
            WHEN a.resolved_at IS NOT NULL THEN 'resolved'
            WHEN a.acknowledged_at IS NOT NULL THEN 'acknowledged'
            ELSE 'open' END AS status,
       a.raised_at, a.resolved_at, a.acknowledged_at, a.acknowledged_by, d.sent_at, d.delivery_error
FROM trackline.alerts a
LEFT JOIN (
    SELECT alert_id, max(sent_at) AS sent_at,
           string_agg(channel || ': ' || error, '; ' ORDER BY channel) AS delivery_error
    FROM trackline.alert_deliveries
    GROUP BY alert_id
) d ON d.alert_id = a.id;

COMMENT ON VIEW ops.alerts IS 'Everything trackline has had to tell a person. The runbook has an entry for each kind.';
COMMENT ON COLUMN ops.alerts.id IS 'The number that `trackline alerts ack` takes.';
COMMENT ON COLUMN ops.alerts.kind IS 'The kind of alert, which names its runbook entry.';
COMMENT ON COLUMN ops.alerts.fund IS 'The fund concerned; null if the alert concerns the whole workspace.';
COMMENT ON COLUMN ops.alerts.date IS 'The trading day on which it first arose, if it belongs to one.';
COMMENT ON COLUMN ops.alerts.subject IS 'The security, file or job concerned; may be empty.';
COMMENT ON COLUMN ops.alerts.message IS 'What happened and why. It follows the latest state while the alert is open.';
COMMENT ON COLUMN ops.alerts.status IS 'open, acknowledged or resolved for a condition; news for an event that is told once.';
COMMENT ON COLUMN ops.alerts.raised_at IS 'When it was stored.';
COMMENT ON COLUMN ops.alerts.resolved_at IS 'When the condition cleared.';
COMMENT ON COLUMN ops.alerts.acknowledged_at IS 'When someone took it on, which stops the reminders.';
COMMENT ON COLUMN ops.alerts.acknowledged_by IS 'Who took it on.';
COMMENT ON COLUMN ops.alerts.sent_at IS 'When it last got through by webhook or email; null if it never has.';
COMMENT ON COLUMN ops.alerts.delivery_error IS 'Why the latest attempt on a channel failed; null if none did.';
