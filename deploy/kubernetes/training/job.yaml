# Suspended until its args name your scene; docs/deployment.md says how to start it.
apiVersion: batch/v1
kind: Job
metadata:
  name: polcover-train
  labels: {app.kubernetes.io/name: polcover-train}
spec:
  suspend: true
  backoffLimit: 1
  ttlSecondsAfterFinished: 86400
  template:
    metadata:
      labels: {app.kubernetes.io/name: polcover-train}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      # Service links would set POLCOVER_PORT to a URL.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: polcover
          image: polcover-train:0.4.0
          args: [train, "s3://your-bucket/scene.tif", --labels, "s3://your-bucket/fields.gpkg", --name, landcover]
          envFrom:
            - configMapRef: {name: polcover}
            - secretRef: {name: polcover-credentials, optional: true}
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {}
