apiVersion: 1
providers:
  - name: surveillance
    type: file
    options:
      path: /etc/grafana/dashboards
