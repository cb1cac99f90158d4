# Adds pods when tiles wait, which they do before CPU use shows it. List this under `components` in your overlay.
# The metric must be served by prometheus-adapter, with this rule in its Helm values:
#
#   rules:
#     custom:
#       - seriesQuery: polcover_tiles_waiting{namespace!="",pod!=""}
#         resources: {overrides: {namespace: {resource: namespace}, pod: {resource: pod}}}
#         metricsQuery: sum by (<<.GroupBy>>) (avg_over_time(<<.Series>>{<<.LabelMatchers>>}[1m]))
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: HorizontalPodAutoscaler}
    patch: |
      - op: add
        path: /spec/metrics/-
        value:
          type: Pods
          pods:
            metric: {name: polcover_tiles_waiting}
            target: {type: AverageValue, averageValue: "2"}
