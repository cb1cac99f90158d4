{{- with .Values.ingress }}
{{- if .enabled }}
{{- if not (or $.Values.tokens.enabled .guardedElsewhere) }}
{{- fail "an Ingress without tokens lets anyone in; set tokens.enabled, or ingress.guardedElsewhere" }}
{{- end }}
{{- if and .jobsHost (or (not $.Values.jobs.enabled) (eq .jobsHost .host)) }}
{{- fail "ingress.jobsHost needs jobs.enabled, and must differ from ingress.host" }}
{{- end }}
{{- $hosts := list (required "ingress.host is needed" .host) .jobsHost | compact }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ $.Release.Name }}
  annotations: {{ toJson .annotations }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  tls:
    - {hosts: {{ toJson $hosts }}, secretName: {{ quote .tlsSecret }}}
  rules:
    {{- range $isJobs, $host := $hosts }}
    - host: {{ quote $host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: {{ $.Release.Name }}{{ if $isJobs }}-jobs{{ end }}, port: {name: http}}
    {{- end }}
{{- end }}
{{- end }}
