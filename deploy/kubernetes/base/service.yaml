apiVersion: v1
kind: Service
metadata:
  name: polcover
  labels: {app.kubernetes.io/name: polcover}
spec:
  selector: {app.kubernetes.io/name: polcover}
  ports:
    - {name: http, port: 8000, targetPort: http}
