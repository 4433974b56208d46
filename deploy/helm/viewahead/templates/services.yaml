apiVersion: v1
kind: Service
metadata:
  name: {{ include "viewahead.name" . }}
  labels: {{- include "viewahead.labels" . | nindent 4 }}
  annotations: {{ include "viewahead.strings" .Values.service.annotations }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "viewahead.selector" . | nindent 4 }}
  ports:
    - {name: players, port: {{ .Values.service.port }}, targetPort: players}
    {{- with .Values.service.plainPort }}
    - {name: plain, port: {{ . }}, targetPort: plain}
    {{- end }}
  # A view is read from all of a viewer's requests, so one pod must get them all, and see whose they are.
  sessionAffinity: ClientIP
  {{- if ne .Values.service.type "ClusterIP" }}
  externalTrafficPolicy: Local
  {{- end }}
---
# Each pod has its own dashboard and metrics, so this names them one by one.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "viewahead.name" . }}-admin
  labels: {{- include "viewahead.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "viewahead.selector" . | nindent 4 }}
  ports:
    - {name: admin, port: 8081, targetPort: admin}
