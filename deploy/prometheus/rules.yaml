groups:
  - name: polcover
    rules:
      - alert: PolcoverDown
        expr: absent(up{job="polcover"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: No polcover server answers.}
      - alert: PolcoverNotReady
        expr: max(polcover_ready) == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: No polcover server is ready. Its /readyz says why.}
      - alert: PolcoverFailing
        expr: sum(rate(polcover_errors_total{fault="server"}[5m])) / sum(rate(polcover_requests_total{route=~"/v1/.*|/v2/(models|repository)/.*"}[5m])) > 0.2
        for: 5m
        labels: {severity: critical}
        annotations: {summary: Over 20% of the requests get a 5xx status.}
      - alert: PolcoverServerErrors
        expr: sum(rate(polcover_requests_total{status="500"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Requests fail unexpectedly. The log has their tracebacks.}
      - alert: PolcoverOverloaded
        expr: sum(rate(polcover_rejected_total[5m])) / sum(rate(polcover_requests_total{route=~".*/(classify|infer)"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: Over 5% of tiles are refused. Add replicas.}
      - alert: PolcoverSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(polcover_request_seconds_bucket{route=~".*/(classify|infer)"}[5m]))) > 10
        for: 10m
        labels: {severity: warning}
        annotations: {summary: One tile in a hundred takes over 10 seconds.}
      - alert: PolcoverWorkersReplaced
        expr: sum by (reason) (increase(polcover_worker_restarts_total[1h])) > 2.5
        labels: {severity: warning}
        annotations: {summary: "Workers keep being replaced, for the reason {{ $labels.reason }}. The log says more."}
      - alert: PolcoverModelLoadFailing
        expr: sum by (model) (increase(polcover_model_load_failures_total[10m])) > 0
        labels: {severity: warning}
        annotations: {summary: "A version of {{ $labels.model }} does not load. Any earlier one goes on serving."}
      - alert: PolcoverRegistryUnreachable
        expr: min(polcover_registry_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: The registry is unreachable. Loaded models go on serving.}
      - alert: PolcoverInputOutOfRange
        expr: sum by (model) (rate(polcover_out_of_range_tiles_total[30m])) / sum by (model) (rate(polcover_confidence_count[30m])) > 0.2
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Over 20% of the tiles for {{ $labels.model }} are unlike its training data."}
      - alert: PolcoverNovelInput
        expr: sum by (model) (rate(polcover_novel_pixels_total[30m])) / sum by (model) (rate(polcover_class_pixels_total[30m])) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Over half of the pixels for {{ $labels.model }} are unlike anything that it was trained on."}
      - alert: PolcoverJobsStuck
        expr: max(polcover_jobs_stuck_seconds) > 900
        labels: {severity: warning}
        annotations: {summary: "Jobs are waiting, and none has advanced for 15 minutes. The running job's status says why."}
      - alert: PolcoverJobServerDown
        expr: up{job="polcover-jobs"} == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: The job server does not answer. Its jobs go on when it is back.}
