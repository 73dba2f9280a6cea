apiVersion: apps/v1
kind: Deployment
metadata:
  name: beamcast
  labels: {app.kubernetes.io/name: beamcast}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: beamcast}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: beamcast}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      enableServiceLinks: false # or the Service would set BEAMCAST_PORT to a URL
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 85 # the drain, a body's arrival and the longest budget
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: beamcast}
      containers:
        - name: beamcast
          image: beamcast:0.1.0 # push the image to your registry, and name it here
          ports:
            - {name: http, containerPort: 8000}
          env:
            - {name: BEAMCAST_DRAIN_SECONDS, value: "5"} # for the endpoint's removal to reach every node
            - name: BEAMCAST_TOKEN
              valueFrom:
                secretKeyRef: {name: beamcast, key: token, optional: true}
          resources: # whole cores, equal to the limit, so that the static CPU manager can pin them
            requests: {cpu: "1", memory: 3Gi}
            limits: {cpu: "1", memory: 3Gi}
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 1
            failureThreshold: 180
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            failureThreshold: 2
          livenessProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 10
            timeoutSeconds: 2
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
