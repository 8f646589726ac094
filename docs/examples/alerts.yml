# Prometheus alert rules for workers that are scraped as the job "tlecast".
# The label `code` names a finding of the verdict; docs/alarms.md lists them.
groups:
  - name: tlecast
    rules:
      - alert: TlecastDown
        expr: up{job="tlecast"} == 0 or absent(up{job="tlecast"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The tlecast worker does not answer, so the antennas get no new TLEs

      # One alert for each kind of finding, so that a dead feed does not raise one for each satellite of a fleet.
      - alert: TlecastCritical
        expr: tlecast_findings{level="critical"} > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.code }} ({{ $value }}) on {{ $labels.instance }}; run tlecast status"

      # Long enough to pass over the wait for a refinement, and short enough to catch a single reject.
      - alert: TlecastWarning
        expr: tlecast_findings{level="warning"} > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.code }} ({{ $value }}) on {{ $labels.instance }}; run tlecast status"

      # A fault that comes and goes can end before the rules above fire.
      - alert: TlecastRefinementUnreliable
        expr: increase(tlecast_refinement_failures_total[1h]) > 3
        labels:
          severity: warning
        annotations:
          summary: Refinement failed more than three times in an hour on {{ $labels.instance }}

      - alert: TlecastRestarting
        expr: changes(process_start_time_seconds{job="tlecast"}[1h]) > 3
        labels:
          severity: warning
        annotations:
          summary: The worker on {{ $labels.instance }} started more than three times in an hour
