apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ include "viewahead.name" . }}
  labels: {{- include "viewahead.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  serviceName: {{ include "viewahead.name" . }}-admin
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "viewahead.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "viewahead.labels" . | nindent 8 }}
      annotations:
        # Changed settings replace the pods, one at a time.
        checksum/settings: {{ include "viewahead.settings" . | sha256sum | quote }}
        {{- range $name, $value := .Values.podAnnotations }}
        {{ quote $name }}: {{ quote $value }}
        {{- end }}
    spec:
      # Stopping the processes, and saving what they have learned, takes some seconds more.
      terminationGracePeriodSeconds: {{ add .Values.drain.delay .Values.drain.timeout 10 }}
      automountServiceAccountToken: false
      # A Service named viewahead would otherwise add VIEWAHEAD_* variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        # Else each start would walk the whole cache.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      nodeSelector: {{ include "viewahead.strings" .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      {{- if .Values.affinity }}
      affinity: {{ toJson .Values.affinity }}
      {{- else }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {{- include "viewahead.selector" . | nindent 20 }}
      {{- end }}
      containers:
        - name: edge
          image: {{ required "set image to where you pushed the image" .Values.image | quote }}
          imagePullPolicy: {{ .Values.imagePullPolicy }}
          args: [viewahead, serve]
          # Variables rather than flags, so that `kubectl exec ... viewahead doctor` has them too.
          env:
            - {name: VIEWAHEAD_CONFIG, value: /etc/viewahead/settings/viewahead.toml}
            - {name: VIEWAHEAD_STATE_DIR, value: /var/lib/viewahead}
            - {name: VIEWAHEAD_LISTEN, value: "{{ .Values.listenOn }}:8080"}
            {{- if .Values.service.plainPort }}
            - {name: VIEWAHEAD_PLAIN_LISTEN, value: "{{ .Values.listenOn }}:8083"}
            {{- end }}
            - {name: VIEWAHEAD_ADMIN_LISTEN, value: "{{ .Values.listenOn }}:8081"}
            - {name: VIEWAHEAD_DRAIN_DELAY, value: "{{ .Values.drain.delay }}s"}
            - {name: VIEWAHEAD_DRAIN_TIMEOUT, value: "{{ .Values.drain.timeout }}s"}
            # Where pods share a Redis, any pod's worker may prefetch for this one.
            {{- if not (or .Values.settings.warm_listen (get .Values.settings "warm-listen")) }}
            - {name: VIEWAHEAD_WARM_LISTEN, value: "{{ .Values.listenOn }}:8082"}
            {{- end }}
            {{- if not (or .Values.settings.warm_host (get .Values.settings "warm-host")) }}
            - {name: VIEWAHEAD_WARM_HOST, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            {{- end }}
          envFrom:
            - secretRef:
                name: {{ required "set environmentSecret to a Secret with VIEWAHEAD_ADMIN_TOKEN" .Values.environmentSecret | quote }}
          ports:
            - {name: players, containerPort: 8080}
            {{- if .Values.service.plainPort }}
            - {name: plain, containerPort: 8083}
            {{- end }}
            - {name: admin, containerPort: 8081}
          # NGINX answers these by itself. Whatever else fails, the pod is still a cache.
          startupProbe:
            httpGet: {{ include "viewahead.readiness" . }}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {{ include "viewahead.readiness" . }}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          # Longer than the supervisor takes to replace NGINX.
          livenessProbe:
            tcpSocket: {port: players}
            periodSeconds: 10
            failureThreshold: 3
          resources: {{ toJson .Values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/viewahead}
            - {name: tmp, mountPath: /tmp}
            - {name: settings, mountPath: /etc/viewahead/settings, readOnly: true}
            {{- range $index, $name := .Values.fileSecrets }}
            - {name: secret-{{ $index }}, mountPath: /etc/viewahead/secrets/{{ $name }}, readOnly: true}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: settings, secret: {secretName: {{ include "viewahead.name" . }}-settings}}
        {{- range $index, $name := .Values.fileSecrets }}
        - {name: secret-{{ $index }}, secret: {secretName: {{ quote $name }}}}
        {{- end }}
        {{- if not .Values.storage.persistent }}
        - {name: state, emptyDir: {sizeLimit: {{ quote .Values.storage.size }}}}
        {{- end }}
  {{- if .Values.storage.persistent }}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ quote .Values.storage.size }}}
  {{- end }}
