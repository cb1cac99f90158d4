# The job server, which computes on the Dask cluster.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../dask
  - server.yaml
