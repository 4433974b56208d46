apiVersion: 1
providers:
  - {name: Viewahead, type: file, options: {path: /etc/grafana/dashboards}}
