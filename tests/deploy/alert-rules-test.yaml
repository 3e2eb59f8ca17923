rule_files: [../../deploy/alert-rules.yaml]
evaluation_interval: 5m
tests:
  - name: a sound service, and a fund that is valued three hours after its day fell due
    interval: 5m
    input_series:
      - {series: 'up{job="trackline"}', values: 1x200}
      - {series: trackline_healthy, values: 1x200}
      - {series: trackline_database_up, values: 1 0 1x200}
      - {series: trackline_last_run_success, values: 1 0 0 1x200}
      - {series: trackline_alerts_delivered, values: 1x200}
      - {series: trackline_due_day_timestamp_seconds, values: 172800x200}
      - {series: 'trackline_fund_last_day_timestamp_seconds{fund="core"}', values: 86400x36 172800x164}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[1d])', eval_time: 16h, exp_samples: []}
  - name: everything wrong at once
    interval: 5m
    input_series:
      - {series: 'up{job="trackline"}', values: 0x200}
      - {series: trackline_healthy, values: 0x200}
      - {series: trackline_database_up, values: 0x200}
      - {series: trackline_last_run_success, values: 0x200}
      - {series: trackline_alerts_delivered, values: 0x200}
      - {series: trackline_due_day_timestamp_seconds, values: 172800x200}
      - {series: 'trackline_fund_last_day_timestamp_seconds{fund="core"}', values: 86400x200}
      - {series: 'trackline_fund_last_day_timestamp_seconds{fund="sound"}', values: 172800x200}
      - {series: 'trackline_open_alerts{kind="late_data"}', values: 1x200}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 13h
        exp_samples: [{value: 7}]
    alert_rule_test:
      - alertname: TracklineFundBehind
        eval_time: 13h
        exp_alerts:
          - exp_labels: {severity: critical, fund: core}
            exp_annotations: {summary: Fund core has not been valued for the last trading day.}
