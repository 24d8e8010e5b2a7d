global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rules know the monitor by this job name.
  - job_name: volmon
    static_configs:
      - targets: ["volmon:8470"]
