apiVersion: v1
kind: Service
metadata:
  name: beamcast
spec:
  selector: {app.kubernetes.io/name: beamcast}
  ports:
    - {name: http, port: 8000, targetPort: http}
