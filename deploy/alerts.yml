groups:
  - name: viewahead
    rules:
      - alert: ViewaheadUnreachable
        expr: up{job="viewahead"} < 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The admin listener of {{ $labels.instance }} does not answer. Players may still be served."
      - alert: ViewaheadProcessDown
        expr: viewahead_process_up < 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.process }} is down on {{ $labels.instance }}. See its log in the state folder."
      - alert: ViewaheadProcessRestarting
        expr: increase(viewahead_process_restarts_total[10m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.process }} keeps being restarted on {{ $labels.instance }}."
      - alert: ViewaheadErrors
        expr: >-
          rate(viewahead_errors_total[5m])
          / (rate(viewahead_hits_total[5m]) + rate(viewahead_misses_total[5m]) + rate(viewahead_errors_total[5m])) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 2% of requests to {{ $labels.instance }} fail. Check the origin."
      - alert: ViewaheadLowHitRate
        expr: rate(viewahead_quality_hits_total[10m]) / rate(viewahead_quality_requests_total[10m]) < 0.85
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The hit rate of {{ $labels.instance }} is under 85%. See late prefetches and the queue delay."
      - alert: ViewaheadOverBudget
        expr: >-
          rate(viewahead_origin_bytes_total[10m]) / rate(viewahead_asked_bytes_total[10m]) - 1
          - viewahead_overfetch_budget > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes more from the origin than its budget allows."
      - alert: ViewaheadVideoNotPrefetched
        expr: viewahead_videos_not_prefetched > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A video on {{ $labels.instance }} is not being prefetched. The dashboard gives the reason."
      - alert: ViewaheadFallingBehind
        expr: histogram_quantile(0.95, rate(viewahead_queue_seconds_bucket[5m])) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Plans wait over 200 ms on {{ $labels.instance }}. Add workers or a node."
