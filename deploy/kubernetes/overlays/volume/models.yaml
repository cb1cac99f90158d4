apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: polcover-models
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 5Gi}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: polcover-scenes
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
