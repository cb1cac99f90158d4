# In: this namespace, "monitoring", and namespaces labelled polcover-client=true. Out: DNS alone.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: polcover
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: polcover}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
        - namespaceSelector:
            matchLabels: {polcover-client: "true"}
      ports:
        - {port: 8000, protocol: TCP}
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
