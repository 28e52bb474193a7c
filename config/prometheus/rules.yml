# Replicas on one store report the same values, so the rules aggregate over instances.
# docs/how-to/runbook.md says what to do about each alert.
groups:
  - name: surveil-signals
    rules:
      - alert: SurveilOpenSignal
        expr: max by (monitor, test) (surveil_open_signals) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} has an open {{ $labels.test }} signal"

      - alert: SurveilPossibleHarm
        expr: max by (monitor) (surveil_monitor_problem{problem="possible_harm"}) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.monitor }} has no test running, and its estimate shows harm"

      - alert: SurveilInconclusive
        expr: max by (monitor) (surveil_monitor_problem{problem="inconclusive"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.monitor }} ended without an answer"

  - name: surveil-service
    rules:
      - alert: SurveilLookHeld
        expr: count(max by (monitor) (surveil_look_held) == 1) > 0
        for: 1d
        labels: {severity: critical}
        annotations:
          summary: Looks are held, as events are missing from the source

      - alert: SurveilMonitorRefused
        expr: surveil_monitors_refused > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not running all the monitors of its file"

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

      # These two tasks run every few seconds, whatever the configuration says.
      - alert: SurveilJobsStalled
        expr: time() - surveil_task_last_success_timestamp_seconds{task=~"delivery|presence"} > 600
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has not finished its {{ $labels.task }} task for ten minutes"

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
