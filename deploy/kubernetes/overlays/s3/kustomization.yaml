# The registry in a bucket. Put AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and AWS_ENDPOINT_URL for another store than
# Amazon's, into the Secret polcover-credentials.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
components:
  - ../../training
  - ../../monitoring
configMapGenerator:
  - name: polcover
    behavior: merge
    literals:
      - POLCOVER_REGISTRY=s3://your-bucket/models
patches:
  - target: {kind: NetworkPolicy}
    patch: |
      - op: add
        path: /spec/egress/-
        value: {ports: [{port: 443, protocol: TCP}]}
