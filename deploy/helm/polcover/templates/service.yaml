{{- $name := .Release.Name }}
{{- $service := .Values.service }}
{{- $pod := dict "root" . "image" "serve" "uses" (list "tokens" "models") "tmp" (dict "medium" "Memory" "sizeLimit" "256Mi") }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "polcover.configMap" . }}
data: {{- include "polcover.variables" . | indent 2 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels: {app.kubernetes.io/name: {{ $name }}}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: {{ $name }}}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: {{ $name }}}
    spec:
      {{- include "polcover.pod" $pod | nindent 6 }}
      terminationGracePeriodSeconds: {{ add $service.options.drain_seconds $service.options.request_seconds 5 }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: {{ $name }}}
      containers:
        - name: polcover
          ports:
            - {name: http, containerPort: 8000}
          resources: {{ toJson $service.resources }}
          {{- include "polcover.container" $pod | nindent 10 }}
          {{- include "polcover.probes" . | nindent 10 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {app.kubernetes.io/name: {{ $name }}}
spec:
  selector: {app.kubernetes.io/name: {{ $name }}}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: {{ $name }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ $name }}}
  minReplicas: {{ $service.autoscaling.minReplicas }}
  maxReplicas: {{ $service.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ $service.autoscaling.cpuPercent }}}
    {{- if $service.autoscaling.onQueue }}
    - type: Pods
      pods:
        metric: {name: polcover_tiles_waiting}
        target: {type: AverageValue, averageValue: "2"}
    {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: {{ $name }}}
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $name }}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: {{ $name }}}
  policyTypes: [Ingress, Egress]
  ingress:
    - from: {{- include "polcover.callers" . | nindent 8 }}
      ports:
        - {port: 8000, protocol: TCP}
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
    {{- range .Values.registry | empty | ternary list .Values.networkPolicy.registryPorts }}
    - ports: [{port: {{ . }}, protocol: TCP}]
    {{- end }}
{{- end }}
