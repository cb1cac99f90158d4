apiVersion: v2
name: polcover
description: Land-cover maps from polarimetric SAR, as a service and as jobs
type: application
version: 0.4.0
appVersion: 0.4.0
kubeVersion: ">=1.25.0-0"
