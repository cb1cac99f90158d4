apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: polcover
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: polcover}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: polcover
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: polcover}
