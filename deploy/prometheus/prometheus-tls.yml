# For a controller with --http-tls and --http-token. Copy the folder monitoring/ that
# `forecache certs` makes to lie beside this file, readable by Prometheus, and name the target.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: forecache
    scheme: https
    authorization:
      credentials_file: monitoring/token
    tls_config:
      ca_file: monitoring/ca.crt
      # Its certificate has this name, whatever its address.
      server_name: controller.forecache.invalid
    static_configs:
      - targets: ["127.0.0.1:9464"]
