{{- $values := .Values }}
{{- $readsScenes := or $values.training.enabled $values.jobs.enabled $values.dask.enabled }}
{{- $needed := dict "models" (not $values.registry) "scenes" (and $readsScenes $values.volumes.scenes.enabled) "jobs" (and $values.jobs.enabled (not $values.jobs.store)) }}
{{- range $name, $volume := $values.volumes }}
{{- if and (get $needed $name) (not $volume.claim) }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ $.Release.Name }}-{{ $name }}
  annotations: {helm.sh/resource-policy: keep}
spec:
  accessModes: [{{ eq $name "jobs" | ternary "ReadWriteOnce" "ReadWriteMany" }}]
  {{- with $volume.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: {storage: {{ $volume.size }}}
{{- end }}
{{- end }}
