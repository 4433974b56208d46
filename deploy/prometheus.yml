global:
  scrape_interval: 10s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: viewahead
    authorization: {credentials_file: /tmp/admin-token}
    static_configs:
      - targets: ["edge:8081"]
