apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: polcover
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: polcover}
  endpoints:
    - {port: http, path: /metrics, interval: 15s}
