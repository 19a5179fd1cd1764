apiVersion: 1
providers:
  - name: downramp
    folder: downramp
    type: file
    options:
      path: /etc/grafana/dashboards
