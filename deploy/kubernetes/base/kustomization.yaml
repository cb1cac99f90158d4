apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - scaling.yaml
  - network-policy.yaml
configMapGenerator:
  - name: polcover
    literals:
      - POLCOVER_WORKERS=2
      - POLCOVER_DRAIN_SECONDS=10
      - POLCOVER_REQUEST_SECONDS=60
      # A pod that finds no model is not ready, so a wrong registry URL stops a rollout and leaves the old pods serving.
      - POLCOVER_MIN_MODELS=1
      # These admit a 2048 x 2048 tile in single precision. The memory budget follows the Deployment's limit.
      - POLCOVER_MAX_CONCURRENT=1
      - POLCOVER_MAX_BODY_MB=400
      - POLCOVER_MAX_INFLATED_MB=400
      - POLCOVER_MAX_BUFFERED_MB=512
