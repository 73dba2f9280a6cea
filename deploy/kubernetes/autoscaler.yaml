apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: beamcast
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: beamcast}
  minReplicas: 2
  maxReplicas: 20
  metrics:
    - type: Resource
      resource:
        name: cpu
        # Low, because short budgets leave no time to queue, and small slots fill the event loop's one core first.
        target: {type: Utilization, averageUtilization: 35}
