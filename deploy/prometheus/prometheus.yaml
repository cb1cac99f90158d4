global:
  scrape_interval: 15s
rule_files: [rules.yaml]
scrape_configs:
  - job_name: polcover
    static_configs:
      - targets: ["polcover:8000"]
  - job_name: polcover-jobs
    static_configs:
      - targets: ["jobs:8001"]
