apiVersion: 1
providers:
  - name: polcover
    options: {path: /etc/grafana/dashboards}
