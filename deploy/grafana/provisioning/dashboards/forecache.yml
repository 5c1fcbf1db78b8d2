apiVersion: 1
providers:
  - name: forecache
    type: file
    options:
      path: /etc/grafana/dashboards
