apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "viewahead.name" . }}
  labels: {{- include "viewahead.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "viewahead.selector" . | nindent 6 }}
