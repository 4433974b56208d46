# Required: where you pushed the image that `make image` built.
image: ""
imagePullPolicy: IfNotPresent
imagePullSecrets: []

# The settings file, as YAML. It needs `origin`, or a list of tables under `site`.
settings:
  cache_size: 16g

# Required: a Secret of VIEWAHEAD_* variables. It holds VIEWAHEAD_ADMIN_TOKEN, and may hold others.
environmentSecret: ""

# Secrets whose files the settings name. Each appears at /etc/viewahead/secrets/NAME/.
fileSecrets: []

# Each pod is a whole edge with a cache of its own.
replicas: 2

# "[::]", which takes both families, in a cluster whose pods have IPv6 addresses.
listenOn: 0.0.0.0

service:
  type: LoadBalancer
  port: 80
  # For plain HTTP, beside a port with TLS. 0 is none.
  plainPort: 0
  annotations: {}

storage:
  # Larger than settings.cache_size, for the logs and what is learned. Kubernetes refuses to change it in an upgrade.
  size: 20Gi
  className: ""
  # If false, a pod's cache is an emptyDir and goes with it.
  persistent: true

drain:
  # Seconds for which a pod that is to stop still takes connections, while load balancers learn of it.
  delay: 5
  # Seconds that replies under way then get to finish.
  timeout: 20

# A limit on CPU would throttle prefetches, which are of no use late.
resources:
  requests: {cpu: "1", memory: 1Gi}

# Choose the machines beside the UPF with these.
nodeSelector: {}
tolerations: []
# If empty, pods prefer machines of their own.
affinity: {}

podAnnotations: {}
