{{- if .Values.jobs.enabled }}
{{- $name := print .Release.Name "-jobs" }}
{{- $pod := dict "root" . "uses" (list "tokens" "models" "scenes" "jobs") }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
spec:
  # Two servers must never share a store.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: {{ $name }}}
  template:
    metadata:
      labels: {app.kubernetes.io/name: {{ $name }}}
    spec:
      {{- include "polcover.pod" $pod | nindent 6 }}
      containers:
        - name: jobs
          args:
            - jobs
            - --host=0.0.0.0
            - --port=8001
            - {{ print "--store=" (.Values.jobs.store | default "/jobs") | quote }}
            {{- range .Values.jobs.allow }}
            - {{ print "--allow=" . | quote }}
            {{- end }}
            {{- if .Values.dask.enabled }}
            - --scheduler={{ .Release.Name }}-scheduler:8786
            {{- end }}
            {{- range $option, $value := .Values.jobs.options }}
            - {{ print "--" (replace "_" "-" $option) "=" (include "polcover.text" $value) | quote }}
            {{- end }}
          ports:
            - {name: http, containerPort: 8001}
          resources: {{ toJson .Values.jobs.resources }}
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
    - {name: http, port: 8001, targetPort: http}
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $name }}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: {{ $name }}}
  policyTypes: [Ingress]
  ingress:
    - from: {{- include "polcover.callers" . | nindent 8 }}
      ports:
        - {port: 8001, protocol: TCP}
{{- end }}
{{- end }}
