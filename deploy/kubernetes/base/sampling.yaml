apiVersion: v1
kind: Service
metadata:
  name: sampling
spec:
  selector: {app: sampling}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sampling
spec:
  selector:
    matchLabels: {app: sampling}
  template:
    metadata:
      labels: {app: sampling}
    spec:
      containers:
        - name: server
          command: [headworks, serve, sampling]
          env:
            - {name: HEADWORKS_TLS_CLIENT_CA, value: /secrets/tls/ca.crt}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 2Gi}
