rule_files: [rules.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="polcover"}', values: 1x20 0x10}
      - {series: 'polcover_rejected_total{reason="queue"}', values: 0+10x30}
      - {series: 'polcover_requests_total{route="/v1/models/<reference>/classify",status="200"}', values: 0+100x30}
      - {series: 'polcover_model_load_failures_total{model="crops"}', values: 0x10 1x20}
      - {series: 'polcover_class_pixels_total{model="crops",class_id="1"}', values: 0+100x30}
      - {series: 'polcover_novel_pixels_total{model="crops"}', values: 0+70x30}
      - {series: 'polcover_class_pixels_total{model="floods",class_id="1"}', values: 0+100x30}
      - {series: 'polcover_novel_pixels_total{model="floods"}', values: 0+20x30}
      - {series: 'polcover_worker_restarts_total{reason="memory"}', values: 0x10 1x4 2x4 3x10}
      - {series: 'polcover_worker_restarts_total{reason="exit"}', values: 0x10 1x20}
    alert_rule_test:
      - {alertname: PolcoverWorkersReplaced, eval_time: 19m, exp_alerts: []}
      - alertname: PolcoverWorkersReplaced
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, reason: memory}
            exp_annotations: {summary: "Workers keep being replaced, for the reason memory. The log says more."}
      - alertname: PolcoverNovelInput
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, model: crops}
            exp_annotations: {summary: Over half of the pixels for crops are unlike anything that it was trained on.}
      - {alertname: PolcoverDown, eval_time: 15m, exp_alerts: []}
      - {alertname: PolcoverServerErrors, eval_time: 15m, exp_alerts: []}
      - alertname: PolcoverDown
        eval_time: 25m
        exp_alerts:
          - {exp_labels: {severity: critical}, exp_annotations: {summary: No polcover server answers.}}
      - alertname: PolcoverOverloaded
        eval_time: 20m
        exp_alerts:
          - {exp_labels: {severity: warning}, exp_annotations: {summary: Over 5% of tiles are refused. Add replicas.}}
      - alertname: PolcoverModelLoadFailing
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning, model: crops}
            exp_annotations: {summary: A version of crops does not load. Any earlier one goes on serving.}
  - interval: 1m
    input_series:
      - {series: 'polcover_ready{pod="a"}', values: 0x30}
      - {series: 'polcover_ready{pod="b"}', values: 1x15 0x15}
      - {series: 'polcover_errors_total{fault="server"}', values: 0+1x15 15+5x15}
      - {series: 'polcover_requests_total{route="/v1/models/<reference>/classify",status="503"}', values: 0+10x30}
      - {series: 'polcover_requests_total{route="/readyz",status="200"}', values: 0+1000x30}
    alert_rule_test:
      - {alertname: PolcoverNotReady, eval_time: 14m, exp_alerts: []}
      - {alertname: PolcoverFailing, eval_time: 14m, exp_alerts: []}
      - alertname: PolcoverNotReady
        eval_time: 20m
        exp_alerts:
          - {exp_labels: {severity: critical}, exp_annotations: {summary: No polcover server is ready. Its /readyz says why.}}
      - alertname: PolcoverFailing
        eval_time: 28m
        exp_alerts:
          - {exp_labels: {severity: critical}, exp_annotations: {summary: Over 20% of the requests get a 5xx status.}}
  - interval: 1m
    input_series:
      - {series: polcover_jobs_stuck_seconds, values: 0+60x20 0x10}
      - {series: 'up{job="polcover-jobs"}', values: 1x20 0x10}
    alert_rule_test:
      - {alertname: PolcoverJobsStuck, eval_time: 14m, exp_alerts: []}
      - {alertname: PolcoverJobsStuck, eval_time: 22m, exp_alerts: []}
      - alertname: PolcoverJobsStuck
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Jobs are waiting, and none has advanced for 15 minutes. The running job's status says why."}
      - {alertname: PolcoverJobServerDown, eval_time: 23m, exp_alerts: []}
      - alertname: PolcoverJobServerDown
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, job: polcover-jobs}
            exp_annotations: {summary: The job server does not answer. Its jobs go on when it is back.}
