"""The controller's cache, the versions that it needs, and the connection plugin's settings."""

import fcntl
import os
from importlib import metadata

import pytest
import yaml
from ansible.plugins.connection import ssh
from ansible_collections.tcr.fleet.plugins.connection import tcr
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError
from ansible_collections.tcr.fleet.plugins.plugin_utils import _ansible, _cache, _runtime


class Clock:
    """A second goes by with each sleep."""

    def __init__(self, each_second):
        self.now, self._each_second, self.time = 0, each_second, _cache.time.time

    def monotonic(self):
        return self.now

    def sleep(self, _seconds):
        self.now += 1
        self._each_second(self.now)


@pytest.mark.parametrize("beats_until", [0, 500])
def test_a_lock_is_waited_for_only_while_its_holder_shows_life(tmp_path, monkeypatch, beats_until):
    cache = _cache.Cache(tmp_path)
    cache.image("key", lambda _dest: None)
    (lock,) = tmp_path.glob("*.lock")
    clock = Clock(lambda now: now <= beats_until and os.utime(lock, (now, now)))
    monkeypatch.setattr(_cache, "time", clock)
    with lock.open() as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        assert os.path.exists(cache.image("key", lambda dest: dest.touch()))
    assert clock.now == beats_until + 61


@pytest.mark.parametrize("release", ["0.6.4", "0.10.0"])
def test_a_pyroute2_that_devices_cannot_use_is_not_sent(monkeypatch, release):
    monkeypatch.setattr(metadata, "version", lambda _name: release)
    with pytest.raises(TcrError, match=rf"pyroute2 {release}.*pip install 'pyroute2>=0.7.2,<0.10'"):
        _runtime.files()


def test_an_old_ansible_is_refused_first(monkeypatch):
    monkeypatch.setattr(_ansible, "ansible_version", "2.12.0")
    assert "needs ansible-core 2.16" in _ansible.Action.run(None)["msg"]


def test_the_connection_declares_each_variable_of_ssh_s_since_ansible_passes_on_no_other():
    def variables(plugin):
        options = yaml.safe_load(plugin.DOCUMENTATION)["options"].values()
        return {each["name"] for option in options for each in option.get("vars", ())}

    never_used = ("scp", "sftp", "transfer_method", "use_tty", "delegated_vars")
    assert [name for name in variables(ssh) - variables(tcr) if not any(word in name for word in never_used)] == []
