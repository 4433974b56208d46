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
      - alert: ViewaheadReloadRefused
        expr: max without (process) (viewahead_process_reload_refused) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs on its old settings. `viewahead reload` gives the cause."
      - alert: ViewaheadOriginDown
        expr: viewahead_origin_state{state="down"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The origin{{ with $labels.site }} of {{ . }}{{ end }} does not answer {{ $labels.instance }}. Only what is cached is served."
      - alert: ViewaheadOriginFailing
        expr: >-
          (rate(viewahead_origin_errors_total[2m]) + rate(viewahead_origin_unanswered_total[2m]))
          / rate(viewahead_origin_requests_total[2m]) > 0.05
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The origin{{ with $labels.site }} of {{ . }}{{ end }} fails over 5% of the requests of {{ $labels.instance }}."
      - alert: ViewaheadOriginSlow
        expr: histogram_quantile(0.5, rate(viewahead_origin_first_byte_seconds_bucket[2m])) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The origin{{ with $labels.site }} of {{ . }}{{ end }} takes over 500 ms to begin most replies to {{ $labels.instance }}."
      - alert: ViewaheadOriginOnBackup
        expr: viewahead_origin_on_backup > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "A backup answers {{ $labels.instance }} in place of the origin{{ with $labels.site }} of {{ . }}{{ end }}."
      - alert: ViewaheadErrors
        expr: rate(viewahead_replies_total{status="5xx"}[2m]) / ignoring(status) rate(viewahead_requests_total[2m]) > 0.02
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Over 2% of requests to {{ $labels.instance }}{{ with $labels.site }} for {{ . }}{{ end }} get 5xx."
      - alert: ViewaheadRefusals
        expr: >-
          rate(viewahead_replies_total{status="4xx"}[5m]) / ignoring(status) rate(viewahead_requests_total[5m]) > 0.25
          and rate(viewahead_requests_total[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over a quarter of requests to {{ $labels.instance }}{{ with $labels.site }} for {{ . }}{{ end }} get 4xx. Check players' URLs and tokens."
      - alert: ViewaheadObserverSilent
        expr: viewahead_observers_silent > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "An observer of {{ $labels.instance }} does not answer, so the origin and errors are not being watched."
      - alert: ViewaheadShedding
        expr: viewahead_prefetch_allowance_ratio < 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is overloaded, and leaves prefetches out. The dashboard gives the cause."
      - alert: ViewaheadDiskFull
        expr: viewahead_disk_full > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} is full, so nothing new is cached."
      - alert: ViewaheadLowHitRate
        # Segments of untiled video count as quality requests too, and are no alert.
        expr: >-
          rate(viewahead_quality_hits_total[10m]) / rate(viewahead_quality_requests_total[10m]) < 0.85
          and 2 * rate(viewahead_tile_requests_total[10m]) > rate(viewahead_quality_requests_total[10m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Under 85% of viewport tiles hit on {{ $labels.instance }}. See late prefetches and the queue delay."
      - alert: ViewaheadOverBudget
        expr: >-
          rate(viewahead_origin_bytes_total[10m]) / rate(viewahead_asked_bytes_total[10m]) - 1
          - viewahead_overfetch_budget > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes more from the origin than its budget allows."
      - alert: ViewaheadVideoNotPrefetched
        expr: viewahead_videos_needing_attention > 0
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
