---
lab_arguments: [--vm]
web:
  name: web
  image: web:1.0
  command: [sh, -c, "trap 'echo graceful >> /data/stops; exit' TERM; httpd -p 80 -h /www; sleep 100000 & wait"]
  ports: ["8080:80"]
  volumes: ["data:/data"]
  memory: 16m
  pids_limit: 20
  cpus: 0.5
  cpu_shares: 2048
  restart_policy: always
deploy_images:
  - src: "{{ molecule_ephemeral_directory }}/one.sqfs"
deploy_stacks:
  - name: site
    containers: ["{{ web }}"]
