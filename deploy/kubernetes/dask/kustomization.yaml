# A Dask cluster and a Job that maps one large scene on it, beside the S3 overlay.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../overlays/s3
  - cluster.yaml
  - job.yaml
