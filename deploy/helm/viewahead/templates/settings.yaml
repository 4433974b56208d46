# A Secret, since a site's origin_header is one.
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "viewahead.name" . }}-settings
  labels: {{- include "viewahead.labels" . | nindent 4 }}
stringData:
  viewahead.toml: | {{- include "viewahead.settings" . | nindent 4 }}
