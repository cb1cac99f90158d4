apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: polcover
spec:
  selector:
    matchExpressions:
      - {key: app.kubernetes.io/name, operator: In, values: [polcover, polcover-jobs]}
  endpoints:
    - {port: http, path: /metrics, interval: 15s}
