apiVersion: v1
kind: Namespace
metadata:
  name: headworks
  labels:
    pod-security.kubernetes.io/enforce: restricted
