{{/* Short enough for the suffixes that a StatefulSet adds in its labels. A Service's has no dot, and starts with a letter. */}}
{{- define "viewahead.name" -}}
{{- $name := contains "viewahead" .Release.Name | ternary .Release.Name (printf "%s-viewahead" .Release.Name) -}}
{{- $name = regexReplaceAll "^([0-9])" $name "edge-${1}" | replace "." "-" -}}
{{- $name | trunc 52 | trimSuffix "-" -}}
{{- end -}}

{{- define "viewahead.selector" -}}
app.kubernetes.io/name: viewahead
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "viewahead.labels" -}}
{{ include "viewahead.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{/* Kubernetes takes only strings in annotations and selectors, but `--set a=true` gives a boolean. */}}
{{- define "viewahead.strings" -}}
{{- $strings := dict -}}
{{- range $name, $value := . -}}
{{- $_ := set $strings $name (kindIs "string" $value | ternary $value (toJson $value)) -}}
{{- end -}}
{{- toJson $strings -}}
{{- end -}}

{{/* Not toToml, which in Helm 3 writes 5 as 5.0. JSON's strings, numbers and lists are TOML's too. */}}
{{- define "viewahead.table" -}}
{{- range $name, $value := . -}}
{{- if not (kindIs "invalid" $value) }}
{{ toJson $name }} = {{ toJson $value }}
{{- end -}}
{{- end -}}
{{- end -}}

{{- define "viewahead.isProvisioned" -}}
{{- or .Values.settings.provisioning_listen (get .Values.settings "provisioning-listen") -}}
{{- end -}}

{{- define "viewahead.settings" -}}
{{- $settings := .Values.settings -}}
{{- if not (or $settings.origin $settings.site (include "viewahead.isProvisioned" .)) -}}
{{- fail "set settings.origin to the server that holds the videos, or list sites under settings.site" -}}
{{- end -}}
{{- $instead := dict "listen" "service.port" "plain_listen" "service.plainPort" "admin_listen" "listenOn" "state_dir" "storage" "drain_delay" "drain" "drain_timeout" "drain" -}}
{{- range $name := keys $settings -}}
{{- with get $instead (replace "-" "_" $name) -}}
{{- fail (printf "the chart sets settings.%s itself: see %s" $name .) -}}
{{- end -}}
{{- end -}}
version = 1
{{- include "viewahead.table" (omit $settings "site" "version") -}}
{{- range $settings.site }}

[[site]]
{{- include "viewahead.table" . -}}
{{- end -}}
{{- end -}}

{{- define "viewahead.readiness" -}}
{{- $scheme := "HTTP" -}}
{{- range append (.Values.settings.site | default list) .Values.settings -}}
{{- if or .tls_cert (get . "tls-cert") }}{{ $scheme = "HTTPS" }}{{ end -}}
{{- end -}}
{{- /* The kubelet sends no PROXY header, and a provisioned certificate turns the players' port to TLS at any time. */ -}}
{{- if or .Values.settings.proxy_protocol (get .Values.settings "proxy-protocol") (include "viewahead.isProvisioned" .) -}}
{path: /readyz, port: admin, scheme: HTTP}
{{- else -}}
{path: /_viewahead/readyz, port: players, scheme: {{ $scheme }}}
{{- end -}}
{{- end -}}
