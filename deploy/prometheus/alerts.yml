groups:
  - name: beamcast
    rules:
      - alert: BeamcastNoReplicaReady
        expr: absent(beamcast_ready == 1)
        for: 1m
        labels: {severity: critical}
        annotations: {summary: No replica is taking slots.}

      - alert: BeamcastReplicaDown
        expr: up{job="beamcast"} == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} does not answer."}

      - alert: BeamcastFailing
        expr: sum(increase(beamcast_requests_total{code="500"}[5m])) > 0
        labels: {severity: warning}
        annotations: {summary: Requests failed inside the service. Its log has the tracebacks.}

      - alert: BeamcastSheddingSlots
        expr: sum(rate(beamcast_requests_total{code=~"429|504"}[2m])) / sum(rate(beamcast_requests_total[2m])) > 0.01
        for: 2m
        labels: {severity: critical}
        annotations: {summary: Over 1% of slots are refused for lack of workers. Add replicas.}

      - alert: BeamcastOverrunningBudgets
        # A solve that uses its whole budget may end a hair after it, which is no cause for alarm.
        expr: >
          1 - sum(rate(beamcast_budget_used_ratio_bucket{le="1.1"}[5m])) / sum(rate(beamcast_budget_used_ratio_count[5m]))
          > 0.01
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Over 1% of replies pass their budget by a tenth. Look for CPU throttling.}

      - alert: BeamcastTargetsUnmet
        expr: sum(rate(beamcast_unmet_slots_total[5m])) / sum(rate(beamcast_solves_total{problem="qos"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 5% of QoS slots miss their targets. Lower them, or use admission."}
