# Replicas on one store report the same values, so the rules aggregate over instances.
# docs/runbook.md says what to do about each alert.
groups:
  - name: surveil-signals
    rules:
      - alert: SurveilOpenSignal
        expr: max by (monitor, test) (surveil_open_signals) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} has an open {{ $labels.test }} signal"

  - name: surveil-service
    rules:
      - alert: SurveilLookOverdue
        expr: max by (monitor) (surveil_monitor_problem{problem="overdue"}) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} has an overdue look"

      - alert: SurveilMonitorFailing
        expr: max by (monitor) (surveil_monitor_problem{problem="failing"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} keeps failing"

      - alert: SurveilDataProblem
        expr: max by (monitor, problem) (surveil_monitor_problem{problem=~"data_warning|restated"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} has a data problem: {{ $labels.problem }}"

      - alert: SurveilOutboxStuck
        expr: max(surveil_outbox_oldest_age_seconds) > 1800 or max(surveil_alerts_refused) > 0
        labels: {severity: critical}
        annotations:
          summary: Alert emails are not leaving

      - alert: SurveilDaemonDown
        expr: absent(up{job="surveil"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No daemon answers

      - alert: SurveilStoreDown
        expr: max(surveil_store_up) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No daemon can read the store

      - alert: SurveilTaskFailing
        expr: surveil_task_failing == 1 or surveil_config_reload_failed == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A task or a reload has failed on {{ $labels.instance }}"
