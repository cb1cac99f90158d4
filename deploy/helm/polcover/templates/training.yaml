{{- if .Values.training.enabled }}
{{- $pod := dict "root" . "uses" (list "models" "scenes") "publishes" true }}
{{- $spec := include "polcover.pod" $pod }}
{{- $container := include "polcover.container" $pod }}
apiVersion: batch/v1
kind: Job
metadata:
  # A Job cannot be changed, so another one gets another name.
  name: {{ .Release.Name }}-train-{{ print $spec $container (toJson .Values.training) | sha256sum | trunc 10 }}
  labels: {app.kubernetes.io/name: {{ .Release.Name }}-train}
spec:
  suspend: {{ .Values.training.suspend }}
  backoffLimit: 1
  ttlSecondsAfterFinished: 86400
  template:
    metadata:
      labels: {app.kubernetes.io/name: {{ .Release.Name }}-train}
    spec:
      restartPolicy: Never
      {{- $spec | nindent 6 }}
      containers:
        - name: polcover
          args: {{ toJson .Values.training.args }}
          resources: {{ toJson .Values.training.resources }}
          {{- $container | nindent 10 }}
{{- end }}
