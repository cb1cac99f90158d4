apiVersion: apps/v1
kind: Deployment
metadata:
  name: polcover-scheduler
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: polcover-dask, app.kubernetes.io/component: scheduler}
  template:
    metadata:
      labels: {app.kubernetes.io/name: polcover-dask, app.kubernetes.io/component: scheduler}
    spec:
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
        - name: scheduler
          image: polcover-train:0.4.0
          command: [dask, scheduler, --no-dashboard]
          envFrom:
            - configMapRef: {name: polcover}
            - secretRef: {name: polcover-credentials, optional: true}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: polcover-worker
spec:
  replicas: 4
  selector:
    matchLabels: {app.kubernetes.io/name: polcover-dask, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: polcover-dask, app.kubernetes.io/component: worker}
    spec:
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
        - name: worker
          image: polcover-train:0.4.0
          command: [sh, -c, "cp -R /opt/kernels /tmp && exec dask worker polcover-scheduler:8786 --nthreads 2"]
          envFrom:
            - configMapRef: {name: polcover}
            - secretRef: {name: polcover-credentials, optional: true}
          resources:
            requests: {cpu: "2", memory: 2Gi}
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
---
apiVersion: v1
kind: Service
metadata:
  name: polcover-scheduler
spec:
  selector: {app.kubernetes.io/name: polcover-dask, app.kubernetes.io/component: scheduler}
  ports:
    - {name: scheduler, port: 8786}
---
# Whoever reaches a Dask cluster can run code on it, so only its own pods and the job server may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: polcover-dask
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: polcover-dask}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: polcover-dask}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: polcover-jobs}
