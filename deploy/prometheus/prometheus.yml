global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

# One job for each deployment: the alerts and dashboards add up a job's processes.
scrape_configs:
  - job_name: gateway
    static_configs:
      - targets: ["gateway:9400"]
