"""A web server on an emulated board, driven by real Ansible. Each module call takes seconds there, so they are few."""

from tests.integration.gateway import IMAGE, fetch, script

PATIENCE = 1800
_GIB = 1 << 30
_SERVE = "trap 'cat /www/index.html >> /data/stopped; exit' TERM; httpd -p 80 -h /www; sleep 99999 & wait"
WEB = {
    "name": "web",
    "image": IMAGE,
    "pull": "never",
    "command": script(_SERVE),
    "ports": ["8080:80"],
    "volumes": ["data:/data"],
    "restart_policy": "always",
    "stop_timeout": 120,
    # It is tried until it passes, and then leaves the processor alone.
    "healthcheck": {"test": "wget -qO- 127.0.0.1", "start_period": "1h", "interval": "1h", "timeout": "1h"},
    "healthy_wait_timeout": PATIENCE,
    # Sizes that fit in no 32-bit number, and one that fits only in an unsigned one.
    "memory": "5g",
    "shm_size": "5g",
    "disk_limit": "5g",
    "ulimits": [f"fsize:{3 * _GIB}"],
}
# Only seccomp keeps a process from making a user namespace.
_LOOK = """
cat /sys/fs/cgroup/memory.max 2>/dev/null || cat /sys/fs/cgroup/memory/memory.limit_in_bytes
awk '/^Max file size/ {print $4}' /proc/1/limits
stat -fc '%b %S' /dev/shm /
! unshare -U true
"""


class Site:
    def __init__(self, board, first_image, second_image=None):
        """With no `second_image`, the update changes the command, which saves three module calls."""
        self._board, self._first_image, self._second_image = board, first_image, second_image

    def prepare(self):
        self._play("tcr.fleet.device")

    def deploy_update_roll_back_and_reboot(self):
        self._deploy(WEB, self._first_image)
        assert self.page() == "one"

        rewritten = {**WEB, "command": script(f"printf two > /www/index.html; {_SERVE}")}
        self._deploy(WEB if self._second_image else rewritten, self._second_image)
        assert self.page() == "two"

        run = self._deploy({**WEB, "command": script("echo broken; exit 1")}, check=False)
        (rejected,) = run.tasks[-1]["result"]["results"]
        assert rejected.get("rolled_back") and "broken" in rejected["log"], run.stdout
        assert self.page() == "two"

        self._board.reboot(clean=True)
        assert self.page() == "two"
        stopped = self._board.run(["cat", "/var/lib/tcr/volumes/data/stopped"]).stdout
        assert stopped == "one" + "two" * 2, "the update, the bad release and the shutdown each stop it gracefully"
        self.check_confinement("web")

    def page(self, port=8080):
        return fetch(self._board.lab, self._board.address, port, PATIENCE)

    def check_confinement(self, container):
        """That it has the limits of WEB, and a seccomp filter."""
        seen = self._board.run(["tcr", "exec", container, *script(_LOOK)], timeout=PATIENCE)
        memory, file_size, shm_blocks, shm_block_size, root_blocks, root_block_size = map(int, seen.stdout.split())
        assert (memory, file_size, shm_blocks * shm_block_size) == (5 * _GIB, 3 * _GIB, 5 * _GIB)
        assert 4 * _GIB < root_blocks * root_block_size <= 5 * _GIB
        assert "Operation not permitted" in seen.stderr

    def _deploy(self, container, image=None, check=True):
        images = [{"src": image}] if image else []
        stacks = [{"name": "site", "containers": [container]}]
        return self._play("tcr.fleet.deploy", check, deploy_images=images, deploy_stacks=stacks)

    def _play(self, role, check=True, **variables):
        play = {"hosts": self._board.name, "gather_facts": False, "become": True, "roles": [role], "vars": variables}
        return self._board.lab.playbook([play], check=check, timeout=PATIENCE)
