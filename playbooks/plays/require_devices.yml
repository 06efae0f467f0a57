---
# Ansible would skip a play with no hosts, and exit with 0. `--limit` applies here too, and may leave localhost out.
- name: Refuse a choice of no device
  hosts: >-
    {{ 'all:localhost' if ansible_limit is defined or not query('inventory_hostnames', deploy_hosts | default('all'))
    else 'localhost:!localhost' }}
  gather_facts: false
  strategy: linear
  tasks:
    - name: Fail  # noqa: run-once[task]
      ansible.builtin.fail:
        msg: >-
          No host of the inventory matches {{ deploy_hosts | default('all') }}. Check -i, --limit and deploy_hosts.
      when: query('inventory_hostnames', deploy_hosts | default('all')) | intersect(ansible_play_hosts_all) == []
      run_once: true
