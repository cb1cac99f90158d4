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
      # These keep two workers within the Deployment's memory limit, and admit a 2048 x 2048 tile in single precision.
      - POLCOVER_MAX_CONCURRENT=1
      - POLCOVER_MAX_BODY_MB=400
      - POLCOVER_MAX_INFLATED_MB=400
      - POLCOVER_MAX_BUFFERED_MB=512
