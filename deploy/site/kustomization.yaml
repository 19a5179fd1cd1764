# One site on Kubernetes, in a namespace of its own. Copy this folder for each site.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: downramp-my-site
resources: [../kubernetes]
images:
  - name: downramp
    newName: downramp  # where you pushed the image
configMapGenerator:
  - name: downramp-site
    files: [site.toml, shoreline.csv]
