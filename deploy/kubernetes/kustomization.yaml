# What every site shares. Apply a site's folder, such as ../site.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [daemon.yaml]
