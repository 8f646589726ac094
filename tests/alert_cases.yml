# For `promtool test rules`. Each series has one value a minute.
rule_files: [../docs/examples/alerts.yml]
tests:
  - name: a good day, with a short wait for refinement and one restart
    interval: 1m
    input_series:
      - {series: 'up{job="tlecast", instance="a"}', values: 1x20 0 1x40}
      - {series: 'process_start_time_seconds{job="tlecast", instance="a"}', values: 5x20 9x40}
      - {series: 'tlecast_findings{instance="a", code="held", level="critical"}', values: 0x60}
      - {series: 'tlecast_findings{instance="a", code="unrefined", level="warning"}', values: 0x10 1 1 0x48}
      - {series: 'tlecast_refinement_failures_total{instance="a"}', values: 0x30 1x30}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 1h, exp_samples: []}

  - name: a hold, and a single reject, whose finding lasts ten minutes
    interval: 1m
    input_series:
      - {series: 'up{job="tlecast", instance="a"}', values: 1x20}
      - {series: 'tlecast_findings{instance="a", code="held", level="critical"}', values: 0 2x5 0x10}
      - {series: 'tlecast_findings{instance="a", code="rejects", level="warning"}', values: 0 1x9 0x10}
    alert_rule_test:
      - alertname: TlecastCritical
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: a, code: held, level: critical, severity: critical}
            exp_annotations: {summary: held (2) on a; run tlecast status}
      - {alertname: TlecastCritical, eval_time: 8m, exp_alerts: []}
      - alertname: TlecastWarning
        eval_time: 8m
        exp_alerts:
          - exp_labels: {instance: a, code: rejects, level: warning, severity: warning}
            exp_annotations: {summary: rejects (1) on a; run tlecast status}

  - name: a worker that falters and then dies
    interval: 1m
    input_series:
      - {series: 'up{job="tlecast", instance="a"}', values: 1x10 0x10}
      - {series: 'process_start_time_seconds{job="tlecast", instance="a"}', values: 1+1x10}
      - {series: 'tlecast_refinement_failures_total{instance="a"}', values: 0+1x10}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 14m
        exp_samples:
          - {labels: '{alertname="TlecastDown"}', value: 1}
          - {labels: '{alertname="TlecastRestarting"}', value: 1}
          - {labels: '{alertname="TlecastRefinementUnreliable"}', value: 1}

  - name: no worker is scraped at all
    interval: 1m
    input_series: []
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="TlecastDown"}', value: 1}
