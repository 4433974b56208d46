apiVersion: v2
name: viewahead
description: An edge cache for tiled 360° DASH video that fetches tiles before viewers turn to them
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: ">=1.26.0-0"
