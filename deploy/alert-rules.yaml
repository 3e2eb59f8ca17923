# Prometheus rules for a scrape job named "trackline". docs/runbook.md has an entry for each.
groups:
  - name: trackline
    rules:
      - alert: TracklineDown
        expr: up{job="trackline"} == 0 or absent(up{job="trackline"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: trackline does not answer.
      - alert: TracklineStuck
        expr: trackline_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A run has hung, or is overdue.
      - alert: TracklineDatabaseDown
        expr: trackline_database_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: trackline cannot read its database.
      - alert: TracklineRunFailing
        expr: trackline_last_run_success == 0
        for: 25m
        labels: {severity: critical}
        annotations:
          summary: Runs keep breaking off.
      - alert: TracklineFundBehind
        expr: trackline_fund_last_day_timestamp_seconds < ignoring(fund) group_left trackline_due_day_timestamp_seconds
        for: 12h
        labels: {severity: critical}
        annotations:
          summary: Fund {{ $labels.fund }} has not been valued for the last trading day.
      - alert: TracklineAlertsUndelivered
        expr: trackline_alerts_delivered == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The webhook or the mail server is not taking alerts.
      - alert: TracklineCheckFailing
        expr: trackline_check_ok == 0
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.check }} check has not passed for twelve hours.
      - alert: TracklineAlertOpen
        expr: trackline_open_alerts > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Nobody has acknowledged a {{ $labels.kind }} alert.
