# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: mortgrid

resources:
  - namespace.yaml
  - storage.yaml
  - rbac.yaml
  - network-policy.yaml
  - cronjob.yaml # the weekly update
  - daskjob.yaml # one run, at once; it needs the Secret mortgrid-tls

images:
  - name: mortgrid
    newName: mortgrid # where you have pushed the image of deploy/Dockerfile
    newTag: "0.7.0"

configMapGenerator:
  - name: mortgrid-config
    files:
      - world.toml
generatorOptions:
  disableNameSuffixHash: true # kustomize would not rename it inside a DaskJob
