# The registry and the scenes on shared volumes.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
  - models.yaml
components:
  - ../../training
  - ../../monitoring
patches:
  - target: {kind: "Deployment|Job"}
    patch: |
      - op: add
        path: /spec/template/spec/volumes/-
        value: {name: models, persistentVolumeClaim: {claimName: polcover-models}}
  - target: {kind: Deployment}
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: {name: models, mountPath: /models, readOnly: true}
  - target: {kind: Job}
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: {name: models, mountPath: /models}
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: {name: scenes, mountPath: /scenes, readOnly: true}
      - op: add
        path: /spec/template/spec/volumes/-
        value: {name: scenes, persistentVolumeClaim: {claimName: polcover-scenes}}
      - op: replace
        path: /spec/template/spec/containers/0/args
        value: [train, /scenes/T3, --labels, /scenes/labels.png, --classes, /scenes/classes.csv, --name, landcover]
