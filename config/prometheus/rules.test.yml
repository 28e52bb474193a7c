# promtool test rules rules.test.yml
rule_files: [rules.yml]
tests:
  - name: SurveilOpenSignal
    interval: 1m
    input_series:
      - {series: 'surveil_open_signals{monitor="a", test="cusum", instance="1"}', values: '0x4 1x9'}
      - {series: 'surveil_open_signals{monitor="a", test="cusum", instance="2"}', values: '0x4 1x9'}
      - {series: 'surveil_open_signals{monitor="b", test="sprt", instance="1"}', values: '0x14'}
    alert_rule_test:
      - {alertname: SurveilOpenSignal, eval_time: 4m, exp_alerts: []}
      - alertname: SurveilOpenSignal
        eval_time: 5m
        exp_alerts:
          - exp_labels: {monitor: a, test: cusum, severity: critical}
            exp_annotations: {summary: "a has an open cusum signal"}

  - name: SurveilLookOverdue
    interval: 1m
    input_series:
      - {series: 'surveil_monitor_problem{monitor="a", problem="overdue"}', values: '1x60'}
      - {series: 'surveil_monitor_problem{monitor="b", problem="no_data"}', values: '1x60'}
    alert_rule_test:
      - {alertname: SurveilLookOverdue, eval_time: 29m, exp_alerts: []}
      - alertname: SurveilLookOverdue
        eval_time: 31m
        exp_alerts:
          - exp_labels: {monitor: a, severity: warning}
            exp_annotations: {summary: "a has an overdue look"}

  - name: SurveilMonitorFailing
    interval: 1m
    input_series:
      - {series: 'surveil_monitor_problem{monitor="a", problem="failing"}', values: '1x9 0 1x40'}
    alert_rule_test:
      - {alertname: SurveilMonitorFailing, eval_time: 20m, exp_alerts: []}
      - alertname: SurveilMonitorFailing
        eval_time: 27m
        exp_alerts:
          - exp_labels: {monitor: a, severity: warning}
            exp_annotations: {summary: "a keeps failing"}

  - name: SurveilDataProblem
    interval: 1m
    input_series:
      - {series: 'surveil_monitor_problem{monitor="a", problem="data_warning"}', values: '0x4 1x9'}
    alert_rule_test:
      - {alertname: SurveilDataProblem, eval_time: 4m, exp_alerts: []}
      - alertname: SurveilDataProblem
        eval_time: 5m
        exp_alerts:
          - exp_labels: {monitor: a, problem: data_warning, severity: warning}
            exp_annotations: {summary: "a has a data problem: data_warning"}

  - name: SurveilOutboxStuck
    interval: 1m
    input_series:
      - {series: 'surveil_outbox_oldest_age_seconds', values: '0+60x60'}
      - {series: 'surveil_alerts_refused', values: '0x60'}
    alert_rule_test:
      - {alertname: SurveilOutboxStuck, eval_time: 30m, exp_alerts: []}
      - alertname: SurveilOutboxStuck
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Alert emails are not leaving"}

  - name: SurveilOutboxStuck by a refusal
    interval: 1m
    input_series:
      - {series: 'surveil_outbox_oldest_age_seconds', values: '0x9'}
      - {series: 'surveil_alerts_refused', values: '0x4 1x4'}
    alert_rule_test:
      - {alertname: SurveilOutboxStuck, eval_time: 4m, exp_alerts: []}
      - alertname: SurveilOutboxStuck
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Alert emails are not leaving"}

  - name: SurveilDaemonDown
    interval: 1m
    input_series:
      - {series: 'up{job="surveil", instance="1"}', values: '0x30'}
      - {series: 'up{job="surveil", instance="2"}', values: '1x10 0x20'}
    alert_rule_test:
      - {alertname: SurveilDaemonDown, eval_time: 10m, exp_alerts: []}
      - alertname: SurveilDaemonDown
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No daemon answers"}

  - name: SurveilStoreDown
    interval: 1m
    input_series:
      - {series: 'surveil_store_up', values: '1x4 0x20'}
    alert_rule_test:
      - {alertname: SurveilStoreDown, eval_time: 9m, exp_alerts: []}
      - alertname: SurveilStoreDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No daemon can read the store"}

  - name: SurveilTaskFailing
    interval: 1m
    input_series:
      - {series: 'surveil_task_failing{task="looks", instance="1"}', values: '1x30'}
    alert_rule_test:
      - {alertname: SurveilTaskFailing, eval_time: 14m, exp_alerts: []}
      - alertname: SurveilTaskFailing
        eval_time: 16m
        exp_alerts:
          - exp_labels: {task: looks, instance: "1", severity: warning}
            exp_annotations: {summary: "A task or a reload has failed on 1"}

  - name: SurveilPossibleHarm
    interval: 1m
    input_series:
      - {series: 'surveil_monitor_problem{monitor="a", problem="possible_harm"}', values: '0x4 1x20'}
    alert_rule_test:
      - {alertname: SurveilPossibleHarm, eval_time: 4m, exp_alerts: []}
      - alertname: SurveilPossibleHarm
        eval_time: 5m
        exp_alerts:
          - exp_labels: {monitor: a, severity: critical}
            exp_annotations: {summary: "a has no test running, and its estimate shows harm"}

  - name: SurveilInconclusive
    interval: 1m
    input_series:
      - {series: 'surveil_monitor_problem{monitor="a", problem="inconclusive"}', values: '0x4 1x20'}
    alert_rule_test:
      - {alertname: SurveilInconclusive, eval_time: 4m, exp_alerts: []}
      - alertname: SurveilInconclusive
        eval_time: 5m
        exp_alerts:
          - exp_labels: {monitor: a, severity: warning}
            exp_annotations: {summary: "a ended without an answer"}

  - name: SurveilLookHeld
    interval: 1m
    input_series:
      - {series: 'surveil_look_held{monitor="a"}', values: '0x4 1x1500'}
    alert_rule_test:
      - {alertname: SurveilLookHeld, eval_time: 23h, exp_alerts: []}
      - alertname: SurveilLookHeld
        eval_time: 25h
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Looks are held, as events are missing from the source"}

  - name: SurveilMonitorRefused
    interval: 1m
    input_series:
      - {series: 'surveil_monitors_refused{instance="1"}', values: '0x4 1x20'}
    alert_rule_test:
      - {alertname: SurveilMonitorRefused, eval_time: 19m, exp_alerts: []}
      - alertname: SurveilMonitorRefused
        eval_time: 21m
        exp_alerts:
          - exp_labels: {instance: "1", severity: warning}
            exp_annotations: {summary: "1 is not running all the monitors of its file"}

  - name: SurveilJobsStalled
    interval: 1m
    input_series:
      - {series: 'surveil_task_last_success_timestamp_seconds{task="presence", instance="1"}', values: '0+60x10 600x30'}
      - {series: 'surveil_task_last_success_timestamp_seconds{task="presence", instance="2"}', values: '0+60x40'}
      - {series: 'surveil_task_last_success_timestamp_seconds{task="recheck", instance="2"}', values: '0x40'}
    alert_rule_test:
      - {alertname: SurveilJobsStalled, eval_time: 24m, exp_alerts: []}
      - alertname: SurveilJobsStalled
        eval_time: 27m
        exp_alerts:
          - exp_labels: {task: presence, instance: "1", severity: critical}
            exp_annotations: {summary: "1 has not finished its presence task for ten minutes"}
