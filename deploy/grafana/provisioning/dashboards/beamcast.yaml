apiVersion: 1
providers:
  - name: beamcast
    type: file
    options:
      path: /etc/grafana/dashboards
