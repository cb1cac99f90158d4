{{- if .Values.dask.enabled }}
{{- $name := .Release.Name }}
{{- range $part := list "scheduler" "worker" }}
{{- $pod := dict "root" $ "uses" (eq $part "worker" | ternary (list "models" "scenes") list) }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}-{{ $part }}
spec:
  replicas: {{ eq $part "worker" | ternary $.Values.dask.workers 1 }}
  selector:
    matchLabels: {app.kubernetes.io/name: {{ $name }}-dask, app.kubernetes.io/component: {{ $part }}}
  template:
    metadata:
      labels: {app.kubernetes.io/name: {{ $name }}-dask, app.kubernetes.io/component: {{ $part }}}
    spec:
      {{- include "polcover.pod" $pod | nindent 6 }}
      containers:
        - name: {{ $part }}
          {{- if eq $part "worker" }}
          command: [sh, -c, "cp -R /opt/kernels /tmp && exec dask worker {{ $name }}-scheduler:8786 --nthreads {{ $.Values.dask.threads }}"]
          resources: {{ toJson $.Values.dask.resources }}
          {{- else }}
          command: [dask, scheduler, --no-dashboard]
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "1", memory: 1Gi}
          {{- end }}
          {{- include "polcover.container" $pod | nindent 10 }}
---
{{- end }}
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-scheduler
spec:
  selector: {app.kubernetes.io/name: {{ $name }}-dask, app.kubernetes.io/component: scheduler}
  ports:
    - {name: scheduler, port: 8786}
{{- if .Values.networkPolicy.enabled }}
---
# Whoever reaches a Dask cluster can run code on it, so only its own pods and the job server may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $name }}-dask
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: {{ $name }}-dask}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: {{ $name }}-dask}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: {{ $name }}-jobs}
{{- end }}
{{- end }}
