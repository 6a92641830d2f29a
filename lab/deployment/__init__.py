"""Files with which Compose, Kubernetes or Slurm runs a scenario, and hosts to try it on."""
