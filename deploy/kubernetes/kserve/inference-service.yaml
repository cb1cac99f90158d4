# polcover as a custom KServe predictor, in place of the Deployment. Callers use /v2/models/NAME/infer.
#
# It scales on concurrency, which needs Knative Serving. Without Knative, in KServe's Standard or RawDeployment mode,
# set `scaleMetric: cpu` and `scaleTarget: 70`.
apiVersion: serving.kserve.io/v1beta1
kind: InferenceService
metadata:
  name: polcover
spec:
  predictor:
    minReplicas: 1
    maxReplicas: 10
    # Two workers compute a tile each, so a third and fourth request a pod are waiting.
    scaleMetric: concurrency
    scaleTarget: 4
    timeout: 75
    enableServiceLinks: false
    containers:
      - name: kserve-container
        image: polcover-serve:0.4.0
        ports:
          - {containerPort: 8000, protocol: TCP}
        env:
          - {name: POLCOVER_REGISTRY, value: "s3://your-bucket/models"}
          - {name: POLCOVER_MIN_MODELS, value: "1"}
          - {name: POLCOVER_WORKERS, value: "2"}
          - {name: POLCOVER_MAX_CONCURRENT, value: "1"}
          - {name: POLCOVER_REQUEST_SECONDS, value: "60"}
        envFrom:
          - secretRef: {name: polcover-credentials, optional: true}
        readinessProbe:
          httpGet: {path: /v2/health/ready, port: 8000}
        resources:
          requests: {cpu: "2", memory: 5Gi}
          limits: {cpu: "2", memory: 5Gi}
        securityContext:
          allowPrivilegeEscalation: false
          runAsNonRoot: true
          capabilities: {drop: [ALL]}
