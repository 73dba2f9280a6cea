apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: beamcast
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: beamcast}
