# These need the Prometheus Operator. Without it, take this component out of the overlay.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - service-monitor.yaml
  - rules.yaml
# kube-prometheus-stack looks only at objects that are labelled with the name of its Helm release. Put that name here.
patches:
  - target: {kind: "ServiceMonitor|PrometheusRule"}
    patch: |
      - op: add
        path: /metadata/labels
        value: {release: kube-prometheus-stack}
