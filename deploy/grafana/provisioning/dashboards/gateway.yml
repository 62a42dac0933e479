apiVersion: 1
providers:
  - name: pretrade-gateway
    type: file
    options:
      path: /etc/grafana/dashboards
