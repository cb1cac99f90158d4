# The container is restarted in its pod, where /tmp keeps the finished windows, so a retry resumes.
apiVersion: batch/v1
kind: Job
metadata:
  name: polcover-classify
spec:
  suspend: true
  backoffLimit: 3
  template:
    metadata:
      labels: {app.kubernetes.io/name: polcover-dask, app.kubernetes.io/component: classify}
    spec:
      restartPolicy: OnFailure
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
        - name: classify
          image: polcover-train:0.4.0
          args:
            - classify
            - s3://your-bucket/granule.h5
            - --model=landcover
            - --out=s3://your-bucket/map.tif
            - --scheduler=polcover-scheduler:8786
          envFrom:
            - configMapRef: {name: polcover}
            - secretRef: {name: polcover-credentials, optional: true}
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {cpu: "2", memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {}
