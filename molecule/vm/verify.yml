---
# A module takes seconds to start under emulation, so what needs none is done with `raw`.
- name: Verify
  hosts: devices
  gather_facts: false
  become: true
  tasks:
    - name: It serves
      ansible.builtin.import_tasks: ../shared/tasks/expect_page.yml
      vars: {pages: [one]}

    - name: Limits outlive a reload of systemd, in a cgroup that it has delegated
      ansible.builtin.raw: >-
        systemctl daemon-reload; systemctl show --value --property=Delegate tcr-containers.scope;
        cat /sys/fs/cgroup/system.slice/tcr-containers.scope/tcr-*/cpu.max;
        ulimit -n 4096; tcr exec web sh -c 'cat /sys/fs/cgroup/cpu.weight; ulimit -n'
      register: reloaded
      changed_when: false
      failed_when: reloaded.stdout.split() != ['yes', '50000', '100000', '200', '524288']

    - name: Limits change in place
      tcr.fleet.tcr_stack:
        name: site
        containers: ["{{ web | combine({'memory': '24m', 'cpus': 0, 'cpu_shares': 1024}) }}"]
      register: retuned
      failed_when: retuned.actions != ['retune container web', 'record stack site', 'record container web']

    - name: Limits are enforced
      ansible.builtin.raw: >-
        tcr exec web sh -c 'cd /sys/fs/cgroup; cat memory.max pids.max cpu.max cpu.weight; tail /dev/zero; echo $?'
        2>/dev/null
      register: limits
      changed_when: false
      failed_when: limits.stdout.split() != ['25165824', '20', 'max', '100000', '100', '137']

    - name: The maximum profile works on a kernel that cannot shift a squashfs
      tcr.fleet.tcr_container:
        name: confined
        image: web:1.0
        security_profile: maximum
        command: [sh, -c, "stat -c %u /root /home/app; ! cat /proc/1/uid_map | grep 4294967295"]
        detach: false
        auto_remove: true
      register: confined
      failed_when: confined.stdout | default('') != '0\n1000\n'

    - name: Reload nftables, which flushes the ruleset, and kill tcrd
      ansible.builtin.raw: systemctl start nftables && systemctl reload nftables && pkill -9 -x tcrd
      changed_when: true

    - name: It still serves
      ansible.builtin.import_tasks: ../shared/tasks/expect_page.yml
      vars: {pages: [one]}

    - name: Tcrd is back, and nothing has restarted
      ansible.builtin.raw: sleep 3; systemctl is-active tcrd && tcr inspect web
      register: revived
      changed_when: false
      failed_when: revived.rc != 0 or retuned.containers[0].pid | string not in revived.stdout

    - name: The OOM killer takes tcrd and a recovery last, and a container as any other process
      ansible.builtin.raw: >-
        cat /proc/$(pgrep -x tcrd)/oom_score_adj; tcr exec web cat /proc/1/oom_score_adj;
        printf '#!/bin/sh\ncat /proc/self/oom_score_adj > /run/score; exec /usr/sbin/nft "$@"\n' > /usr/local/sbin/nft;
        chmod +x /usr/local/sbin/nft; tcr boot; rm /usr/local/sbin/nft; cat /run/score
      register: scores
      changed_when: false
      failed_when: scores.stdout.split() != ['-999', '0', '-999']

    - name: Reboot
      ansible.builtin.import_tasks: ../shared/tasks/lab_order.yml
      vars: {orders: [clean-reboot]}

    - name: It comes back by itself
      ansible.builtin.import_tasks: ../shared/tasks/expect_page.yml
      vars: {pages: [one]}

    - name: Send the next version
      tcr.fleet.tcr_image:
        src: "{{ molecule_ephemeral_directory }}/two.sqfs"

    - name: Have the machine lose power in the middle of the update
      ansible.builtin.command:
        argv:
          - "{{ ansible_playbook_python }}"
          - molecule/vm/cut_power.py
          - "{{ molecule_ephemeral_directory }}/lab"
          - "{{ lab_netns }}"
          - "{{ inventory_hostname }}"
          - http://{{ hostvars[inventory_hostname].ansible_host }}:8080/
          - two
        chdir: "{{ playbook_dir }}/../.."
      vars:
        ansible_become: false
        ansible_python_interpreter: "{{ ansible_playbook_python }}"
      delegate_to: localhost
      changed_when: true

    - name: Update, with the new version still on probation when the power goes
      tcr.fleet.tcr_stack:
        name: site
        containers: ["{{ web | combine({'image': 'web:2.0', 'min_uptime': 300}) }}"]
      ignore_unreachable: true
      register: update

    - name: Power on
      ansible.builtin.import_tasks: ../shared/tasks/lab_order.yml
      vars: {orders: [power-on]}

    - name: The old version comes back by itself
      ansible.builtin.import_tasks: ../shared/tasks/expect_page.yml
      vars: {pages: [one]}

    - name: The update was cut, nothing of it is left, and the shutdown was graceful
      ansible.builtin.raw: tcr boot; ls /var/lib/tcr/containers | wc -l; head -1 /var/lib/tcr/volumes/data/stops
      register: after
      changed_when: false
      failed_when: update is not unreachable or after.stdout.split() != ['1', 'graceful']
