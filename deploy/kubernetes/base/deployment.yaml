apiVersion: apps/v1
kind: Deployment
metadata:
  name: polcover
  labels: {app.kubernetes.io/name: polcover}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: polcover}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: polcover}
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
      # Longer than the drain and one request together.
      terminationGracePeriodSeconds: 75
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: polcover}
      containers:
        - name: polcover
          image: polcover-serve:0.4.0
          ports:
            - {name: http, containerPort: 8000}
          envFrom:
            - configMapRef: {name: polcover}
            - secretRef: {name: polcover-credentials, optional: true}
          resources:
            # The server uses up to 90% of the limit, so the node must have that much for it.
            requests: {cpu: "2", memory: 5Gi}
            limits: {cpu: "2", memory: 5Gi}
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
          emptyDir: {medium: Memory, sizeLimit: 256Mi}
        # To require tokens, create this Secret with the key "tokens" and set POLCOVER_TOKEN_FILE=/etc/polcover/tokens.
        - name: tokens
          secret: {secretName: polcover-tokens, optional: true}
