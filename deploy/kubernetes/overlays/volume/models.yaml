apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: polcover-models
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 5Gi}
