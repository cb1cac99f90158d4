apiVersion: apps/v1
kind: Deployment
metadata:
  name: polcover-jobs
spec:
  # Two servers must never share a store.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: polcover-jobs}
  template:
    metadata:
      labels: {app.kubernetes.io/name: polcover-jobs}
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
        - name: jobs
          image: polcover-train:0.4.0
          args:
            - jobs
            - --host=0.0.0.0
            - --port=8001
            - --store=s3://your-bucket/jobs
            - --allow=s3://your-bucket/scenes
            - --scheduler=polcover-scheduler:8786
          ports:
            - {name: http, containerPort: 8001}
          envFrom:
            - configMapRef: {name: polcover}
            - secretRef: {name: polcover-credentials, optional: true}
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {cpu: "2", memory: 4Gi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 2
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tokens, mountPath: /etc/polcover, readOnly: true}
      volumes:
        - name: tmp
          emptyDir: {}
        - name: tokens
          secret: {secretName: polcover-tokens, optional: true}
---
apiVersion: v1
kind: Service
metadata:
  name: polcover-jobs
  labels: {app.kubernetes.io/name: polcover-jobs}
spec:
  selector: {app.kubernetes.io/name: polcover-jobs}
  ports:
    - {name: http, port: 8001, targetPort: http}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: polcover-jobs
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: polcover-jobs}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
        - namespaceSelector:
            matchLabels: {polcover-client: "true"}
      ports:
        - {port: 8001, protocol: TCP}
