{{- define "polcover.image" -}}
{{ get .root.Values.images .name }}:{{ .root.Values.images.tag | default .root.Chart.AppVersion }}
{{- end }}

{{/* Helm reads numbers as floats, and would print large ones with an exponent. */}}
{{- define "polcover.text" -}}
{{ kindIs "string" . | ternary . (toJson .) }}
{{- end }}

{{- define "polcover.variables" -}}
{{- range $name, $value := .Values.service.options }}
POLCOVER_{{ upper $name }}: {{ include "polcover.text" $value | quote }}
{{- end }}
{{- with .Values.registry }}
POLCOVER_REGISTRY: {{ quote . }}
{{- end }}
{{- if .Values.tokens.enabled }}
POLCOVER_TOKEN_FILE: /etc/polcover/tokens
{{- end }}
{{- end }}

{{/* A change of the variables gives the ConfigMap another name, so that the pods are replaced. */}}
{{- define "polcover.configMap" -}}
{{ .Release.Name }}-{{ include "polcover.variables" . | sha256sum | trunc 10 }}
{{- end }}

{{/* The volumes of a pod, as a map from each one's name to its mount. `uses` says which it may need. */}}
{{- define "polcover.mounts" -}}
{{- $values := .root.Values }}
tmp: {mountPath: /tmp}
{{- if has "tokens" .uses }}
tokens: {mountPath: /etc/polcover, readOnly: true}
{{- end }}
{{- if and (has "models" .uses) (not $values.registry) }}
models: {mountPath: /models{{ if not .publishes }}, readOnly: true{{ end }}}
{{- end }}
{{- if and (has "scenes" .uses) $values.volumes.scenes.enabled }}
scenes: {mountPath: /scenes, readOnly: true}
{{- end }}
{{- if and (has "jobs" .uses) (not $values.jobs.store) }}
jobs: {mountPath: /jobs}
{{- end }}
{{- end }}

{{- define "polcover.pod" -}}
{{- $root := .root -}}
automountServiceAccountToken: false
# Service links would set POLCOVER_PORT to a URL.
enableServiceLinks: false
{{- with $root.Values.serviceAccountName }}
serviceAccountName: {{ quote . }}
{{- end }}
{{- with $root.Values.images.pullSecrets }}
imagePullSecrets:
{{- range . }}
  - name: {{ quote . }}
{{- end }}
{{- end }}
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: {type: RuntimeDefault}
volumes:
{{- range $name, $_ := include "polcover.mounts" . | fromYaml }}
  - name: {{ $name }}
  {{- if eq $name "tmp" }}
    emptyDir: {{ $.tmp | default dict | toJson }}
  {{- else if eq $name "tokens" }}
    secret: {secretName: {{ quote $root.Values.tokens.secret }}, optional: {{ not $root.Values.tokens.enabled }}}
  {{- else }}
    persistentVolumeClaim:
      claimName: {{ (get $root.Values.volumes $name).claim | default (print $root.Release.Name "-" $name) | quote }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "polcover.container" -}}
image: {{ include "polcover.image" (dict "root" .root "name" (.image | default "train")) | quote }}
envFrom:
  - configMapRef: {name: {{ include "polcover.configMap" .root }}}
  - secretRef: {name: {{ quote .root.Values.credentialsSecret }}, optional: true}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
volumeMounts:
{{- range $name, $mount := include "polcover.mounts" . | fromYaml }}
  - {{ set $mount "name" $name | toJson }}
{{- end }}
{{- end }}

{{- define "polcover.probes" -}}
startupProbe:
  httpGet: {path: /healthz, port: http}
  periodSeconds: 2
  failureThreshold: 60
readinessProbe:
  httpGet: {path: /readyz, port: http}
  periodSeconds: 3
  timeoutSeconds: 3
  failureThreshold: 2
livenessProbe:
  httpGet: {path: /healthz, port: http}
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 6
{{- end }}

{{/* Who may call a server. */}}
{{- define "polcover.callers" -}}
- podSelector: {}
- namespaceSelector:
    matchLabels: {kubernetes.io/metadata.name: monitoring}
- namespaceSelector:
    matchLabels: {polcover-client: "true"}
{{- if .Values.ingress.enabled }}
- namespaceSelector:
    matchLabels: {kubernetes.io/metadata.name: {{ quote .Values.ingress.controllerNamespace }}}
{{- end }}
{{- end }}
