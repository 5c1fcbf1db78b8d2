global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # The controller serves the metrics of the whole network.
  - job_name: forecache
    static_configs:
      - targets: ["127.0.0.1:9464"]
