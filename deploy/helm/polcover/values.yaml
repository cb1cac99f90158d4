images:
  serve: polcover-serve
  train: polcover-train
  # The chart's version, if empty.
  tag: ""
  pullSecrets: []

# The registry's URL, such as s3://your-bucket/models. If it is empty, the registry is the volume `models`.
registry: ""
# A Secret of variables such as AWS_ACCESS_KEY_ID. It need not exist.
credentialsSecret: polcover-credentials
# An existing service account, for credentials that come from the cloud's own identities.
serviceAccountName: ""

# With `enabled`, both servers need a token. The Secret has them under the key `tokens`.
tokens:
  enabled: false
  secret: polcover-tokens

# A volume is made unless `claim` names one, and outlasts the release.
volumes:
  # Only without a `registry`.
  models: {claim: "", size: 5Gi, storageClass: ""}
  # At /scenes in training, the job server and Dask's workers.
  scenes: {enabled: true, claim: "", size: 100Gi, storageClass: ""}
  # Only for a job server without a `store`.
  jobs: {claim: "", size: 100Gi, storageClass: ""}

service:
  # Options of `polcover serve`. These admit a 2048 x 2048 tile in single precision.
  options:
    workers: 2
    drain_seconds: 10
    request_seconds: 60
    # A pod that finds no model is not ready, so a wrong registry stops a rollout and leaves the old pods serving.
    min_models: 1
    max_concurrent: 1
    max_body_mb: 400
    max_inflated_mb: 400
    max_buffered_mb: 512
  # The server uses up to 90% of the limit, so the node must have that much for it.
  resources:
    requests: {cpu: "2", memory: 5Gi}
    limits: {cpu: "2", memory: 5Gi}
  autoscaling:
    minReplicas: 2
    maxReplicas: 10
    cpuPercent: 70
    # Also add pods when tiles wait. This needs prometheus-adapter.
    onQueue: false

jobs:
  enabled: false
  # A bucket's URL. If it is empty, the store is the volume `jobs`.
  store: ""
  # Where jobs may read, such as /scenes or s3://your-bucket/scenes.
  allow: []
  # Other options of `polcover jobs`, such as `keep_hours: 24`.
  options: {}
  resources:
    requests: {cpu: "2", memory: 4Gi}
    limits: {cpu: "2", memory: 4Gi}

training:
  enabled: false
  # A Job that is not suspended trains at once, and again at any upgrade after it has expired.
  suspend: true
  args: [train, /scenes/T3, --labels, /scenes/labels.png, --classes, /scenes/classes.csv, --name, landcover]
  resources:
    requests: {cpu: "2", memory: 2Gi}
    limits: {cpu: "2", memory: 4Gi}

# The job server then computes on this cluster.
dask:
  enabled: false
  workers: 4
  threads: 2
  resources:
    requests: {cpu: "2", memory: 2Gi}
    limits: {cpu: "2", memory: 3Gi}

# This needs the Prometheus Operator.
monitoring:
  enabled: false
  # kube-prometheus-stack looks only at objects that are labelled with the name of its release.
  labels: {release: kube-prometheus-stack}

ingress:
  enabled: false
  className: ""
  host: ""
  # The job server is exposed only if it has a host of its own.
  jobsHost: ""
  # The Secret with the certificate for both hosts. An annotation can have cert-manager make it.
  tlsSecret: polcover-tls
  # Most controllers must be told to let large bodies through.
  annotations: {}
  controllerNamespace: ingress-nginx
  # Without tokens, an Ingress is refused unless this says that something else guards it.
  guardedElsewhere: false

networkPolicy:
  enabled: true
  # The ports on which the service may reach its `registry`.
  registryPorts: [443]
