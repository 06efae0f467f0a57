"""One container's life: starting, running, stopping, waiting to restart, stopped.

Every step is written to the status file first, so a new tcrd takes up where the last one died.
"""

from __future__ import annotations

import os

from ..host import cgroups, children, files, paths, processes
from . import health, launch, logs, owners, protocol, restarts
from .heartbeat import Heartbeat
from .output import Output
from .protocol import RUNNING, STARTING, STOPPED, STOPPING, WAITING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable, Literal

    from .journal import Counter
    from .loop import Loop, Timer
    from .messages import Ending, Event, Settings, Status
    from .reaper import Reaper

_SIGKILL = 9
_KEPT_REASON = 1024
_TIME_TO_LAUNCH = 3  # for a start that is to be stopped; crun may hang on a mount


class Supervisor:
    def __init__(
        self,
        loop: Loop,
        reaper: Reaper,
        journal: Counter,
        container_id: str,
        settings: Settings,
        moved_on: Callable[[str], None],
    ) -> None:
        """`moved_on` hears of each new phase or health."""
        self._loop, self._reaper, self._id, self._moved_on = loop, reaper, container_id, moved_on
        self._journal = journal
        self._is_closed = False
        self._bundle = paths.bundle(container_id)
        self.settings = settings
        self.status = protocol.read_status(container_id)
        self._output = Output(loop, container_id, settings["log"])
        self._timer: Timer | None = None
        self._monitor: health.Monitor | None = None
        self._heartbeat: Heartbeat | None = None

    def adopt(self) -> None:
        phase, process = self.status["phase"], self.status["process"]
        self._leave_output_to(self.status.get("client"))
        if phase == STARTING and process is None:
            self._reaper.adopt(self.status["launcher"], self._launched)
            if self.status["then"]:
                self._later(_TIME_TO_LAUNCH, self._end_launch)
        elif phase == WAITING:
            self._later(max(0, self.status["due"] - self._loop.now()), self._restart)
        elif phase == STOPPED:
            self._have_exit_recorded()
        elif process is None:
            self._cleared_up(None)
        else:
            self._reaper.adopt(process, self._exited)
            self._attend()
        if holder := self.status.get("paused_by"):
            self._hold(holder)

    def start(self, client: processes.Identity, interactive: bool, keep_trying: bool) -> None:
        """`client` reads the output itself for as long as it lives. `keep_trying` treats a failed start as an exit."""
        if self.status["phase"] not in (STOPPED, WAITING):
            return
        files.remove(f"{self.settings['folder']}/{protocol.EXIT}")
        self.status.update(
            {"restarts": 0, "pause": 0, "exit_code": None, "oom_killed": False, "error": None, "zombies": False}
        )
        self.status.update({"client": client, "keep_trying": keep_trying, "touched": self._loop.now()})
        self._leave_output_to(client)
        if self._can_join():
            self._launch(interactive, is_restart=False)

    def stop(self, grace: float) -> None:
        self.pause(None)
        phase = self.status["phase"]
        if phase == STOPPED:
            return
        self._publish({"then": "stop", "grace": grace, "was_unwell": self._is_unwell()})
        if phase == WAITING:
            self._finish()
        elif self.status["process"]:
            self._signal_stop(grace)
        elif phase == STARTING:
            self._later(_TIME_TO_LAUNCH, self._end_launch)

    def _is_unwell(self) -> bool:
        status = self.status
        is_steady = status["phase"] == RUNNING and self._loop.now() - status["started"] >= restarts.STEADY_AFTER
        return status["health"] == health.UNHEALTHY or bool(status["exit_code"] and not is_steady)

    def pause(self, holder: processes.Identity) -> None:
        """One that is on its way up or down is not paused; whoever asks, asks again."""
        if holder and self.status["phase"] in (RUNNING, WAITING):
            self._publish({"paused_by": holder})
            self._hold(holder)
        elif not holder and self.status.get("paused_by"):
            if self.status["process"]:
                cgroups.freeze(cgroups.name(self._id), False)
            self._publish({"paused_by": None, "touched": self._loop.now()})
            if self.status["phase"] == WAITING:
                self._later(0, self._restart)
            elif self.status["phase"] == RUNNING:
                self._attend()
                self.follow_owners()

    def follow_owners(self) -> None:
        if self.status["phase"] == WAITING and self.status.get("awaits_owners"):
            self._restart()
        elif self.status["phase"] == RUNNING and not self.status.get("paused_by") and self._must_follow():
            self.status["follows"] = True
            self._stop_to_restart()

    def _must_follow(self) -> bool:
        """A job or a command in the foreground is never run twice."""
        return owners.have_left(self.status) and not (self.settings.get("is_awaited") or self.status.get("client"))

    def _can_join(self) -> bool:
        """If not, it waits for `follow_owners`."""
        joined = owners.running(self.settings)
        reason = owners.why_not_yet(self.settings, joined)
        self.status.update({"joined": joined, "awaits_owners": bool(reason)})
        if reason:
            self._cancel()
            self._publish({"phase": WAITING, "then": "restart", "due": 0, "error": reason, "follows": True})
        return not reason

    def _hold(self, holder: processes.Identity) -> None:
        def left(_code: int | None) -> None:
            if self.status.get("paused_by") == holder:
                self.pause(None)

        self._reaper.adopt(holder, left)
        self._cancel()
        if self._heartbeat:
            self._heartbeat.close()
            self._heartbeat = None
        if self.status["process"]:
            cgroups.freeze(cgroups.name(self._id), True)

    def _end_launch(self) -> None:
        if pid := processes.living_pid(self.status["launcher"]):
            os.killpg(pid, _SIGKILL)

    def close(self) -> None:
        self._is_closed = True
        self._cancel()
        self._output.close()
        if self._heartbeat:
            self._heartbeat.close()
        self.status["client"] = None

    def _publish(self, changes: Status) -> None:
        is_news = any(key in changes and changes.get(key) != self.status.get(key) for key in ("phase", "health"))
        self.status.update(changes)
        try:
            files.write_json(f"{self._bundle}/{protocol.STATUS}", self.status)
        except OSError as error:  # with /run full, go on supervising
            self._loop.report(error)
        if is_news:
            self._moved_on(self._id)

    def _note(self, kind: str, message: str, is_trouble: bool = False) -> None:
        """Whoever runs a container in the foreground has seen it start and end."""
        if is_trouble or not self.status.get("client"):
            event: Event = {"type": kind, "message": message, "container": self.settings["name"], "id": self._id}
            event.update({"stack": self.settings.get("stack"), "image": self.settings.get("image")})
            if kind in ("exit", "oom"):
                event["exit_code"] = self.status["exit_code"]
            self._journal.note(event, is_trouble)

    def _note_exit(self) -> None:
        status = self.status
        is_unknown = status["exit_code"] is None and not status["error"]  # it has outlived a tcrd
        how = "ended with an unknown exit code" if is_unknown else protocol.ending(status)
        if (status["then"] == "stop" or status.get("follows")) and not status["error"] and not status["oom_killed"]:
            self._note(
                "stop", f"was stopped{' with the one that it joins' if status.get('follows') else ''}, and {how}"
            )
        else:
            self._note("oom" if status["oom_killed"] else "exit", how, status["exit_code"] != 0)

    def _later(self, seconds: float, callback: Callable[[], None]) -> None:
        self._cancel()
        self._timer = self._loop.call_later(seconds, callback)

    def _cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._monitor:
            self._monitor.end()
        self._timer = self._monitor = None

    def _leave_output_to(self, client: processes.Identity) -> None:
        if not client:
            self._output.resume()
            return

        def left(_code: int | None) -> None:
            if self.status.get("client") == client:
                self._publish({"client": None})
                self._output.resume()
                self._have_exit_recorded()

        self._output.pause()
        self._reaper.adopt(client, left)

    def _launch(self, interactive: bool, is_restart: bool) -> None:
        self._cancel()
        self.status.update(
            {"started": self._loop.now(), "then": None, "process": None, "health": None, "health_output": ""}
        )
        self.status["follows"] = False
        try:
            pid = launch.start(self._id, self.settings, self.status["joined"], interactive, is_restart)
        except OSError as error:
            self._failed_to_start(str(error), has_been_tried=False)
            return
        self._publish({"phase": STARTING, "launcher": processes.identify(pid)})
        self._reaper.watch(pid, self._launched)

    def _restart(self) -> None:
        if self.status.get("paused_by") or not self._can_join():
            return
        self.status.update({"restarts": self.status["restarts"] + (not self.status.get("follows"))})
        self.status.update({"keep_trying": True})
        self._launch(interactive=False, is_restart=True)

    def _launched(self, code: int | None) -> None:
        pid = int(files.read_text(f"{self._bundle}/{launch.PID_FILE}") or 0)
        if code == launch.NOT_YET:  # it does not use up a retry
            self.status.update({"restarts": self.status["restarts"] - 1})
        if code or not pid:
            has_been_tried = code not in (launch.NOT_YET, children.FAILED_TO_LAUNCH)
            self._failed_to_start(files.read_text(f"{self._bundle}/{launch.CRUN_LOG}"), has_been_tried)
            return
        self.status.update({"process": processes.identify(pid), "error": None})
        self._reaper.watch(pid, self._exited)
        self._attend()

    def _attend(self) -> None:
        """To a process that has just been launched or adopted. A guest is still starting until its first beat."""
        if self.settings["guest_kill_signal"]:
            patience = protocol.LONGEST_BOOT if self.status["phase"] == STARTING else protocol.LONGEST_SILENCE
            self._heartbeat = Heartbeat(self._loop, self._id, patience, self._started, self._fell_silent)
            self._publish({})
        if self.status["then"]:
            self._signal_stop(self.status["grace"])
        elif self.status["phase"] == RUNNING:
            self._watch_health()
        elif not self._heartbeat:
            self._started()

    def _started(self) -> None:
        if self.status["phase"] == STARTING:
            self._publish(
                {
                    "phase": RUNNING,
                    "started": self._loop.now(),
                    "started_at": logs.now(),
                    "health": health.STARTING if self.settings["health"] else None,
                }
            )
            if not self.status["restarts"]:  # a restart follows from the exit before it
                self._note("start", "started")
            self._watch_health()

    def _fell_silent(self) -> None:
        if self.status["phase"] == RUNNING:
            logs.append(self.settings["log"], "stderr", b"tcr: the guest has stopped answering, and is restarted\n")
            self._publish({"phase": STOPPING, "then": "restart", "grace": 0})
        self._send(_SIGKILL)

    def _note_failure(self, reason: str) -> None:
        self.status.update({"error": reason})
        if not self.status["keep_trying"] and not self._must_follow():
            self.status.update({"then": "stop"})

    def _failed_to_start(self, reason: str, has_been_tried: bool) -> None:
        self._note_failure(reason[-_KEPT_REASON:] or "crun gave no reason")
        self._exited(127, has_been_tried)

    def _watch_health(self) -> None:
        if check := self.settings["health"]:
            verdicts = health.Verdicts(check, self.status["started"], self.status["health"] or health.STARTING)
            self._monitor = health.Monitor(
                self._loop, self._reaper, self._id, check, verdicts, self._probed, self._left_zombies
            )

    def _left_zombies(self) -> None:
        if not self.status.get("zombies"):
            logs.append(self.settings["log"], "stderr", f"tcr: {protocol.ZOMBIES}\n".encode())
            self._publish({"zombies": True})

    def _probed(self, state: str, output: str) -> None:
        if state == health.UNHEALTHY != self.status["health"]:
            self.status.update({"spells": self.status.get("spells", 0) + 1, "complaint": output or "nothing"})
            self.status.update({"troubled": self._loop.now()})
        if state != self.status["health"]:
            self._note("health", f"became {state}", state == health.UNHEALTHY)
        if (state, output) != (self.status["health"], self.status["health_output"]):
            self._publish({"health": state, "health_output": output})
        if state == health.UNHEALTHY and self.settings["on_unhealthy"] == "restart":
            self._stop_to_restart()

    def _stop_to_restart(self) -> None:
        self.status.update({"then": "restart", "grace": self.settings["stop_timeout"]})
        self._signal_stop(self.settings["stop_timeout"])

    def _signal_stop(self, grace: float) -> None:
        self._publish({"phase": STOPPING})
        self._later(grace, self._kill)
        if grace:
            self._send(self.settings["stop_signal"])

    def _kill(self) -> None:
        """A guest kills its container itself, and has some time more to flush its disks."""
        if self._heartbeat:
            self._later(protocol.FLUSH_TIME, lambda: self._send(_SIGKILL))
        self._send(self.settings["guest_kill_signal"] or _SIGKILL)

    def _send(self, signal: int) -> None:
        if pid := processes.living_pid(self.status["process"]):
            os.kill(pid, signal)

    def _exited(self, code: int | None, has_been_tried: bool = True) -> None:
        """One that lacks a path or an adapter has not been tried."""
        if self._is_closed:  # it was stuck in the kernel when it was released
            if not os.path.exists(self._bundle):
                launch.clear_up(self._id)
            return
        self._cancel()
        self._output.drain()
        heard, self._heartbeat = self._heartbeat.close() if self._heartbeat else None, None
        if heard == b"" and self.status["phase"] == STARTING:
            self._note_failure("its guest did not come up")
        in_guest = protocol.OUT_OF_MEMORY in (heard or b"")
        out_of_memory = code != 0 and (in_guest or cgroups.oom_kills(cgroups.name(self._id)) > 0)
        uptime = self._loop.now() - self.status["started"]
        self.status.update({"exit_code": code, "oom_killed": out_of_memory})
        self.status.update({"troubled": self._loop.now(), "finished_at": logs.now()})
        if self.status["then"] is None and code != 0 and self._must_follow():  # it went with its owner
            self.status.update({"then": "restart", "follows": True})
        if has_been_tried and self.status["then"] != "stop" and not self.status.get("follows"):
            counter: Literal["ends", "falls"] = "ends" if code == 0 else "falls"
            self.status[counter] = self.status.get(counter, 0) + 1
        self._note_exit()
        self._publish({"phase": STOPPING, "process": None, "uptime": uptime})
        try:
            self._reaper.watch(launch.clear_up(self._id), self._cleared_up)
        except OSError:  # the next start clears up too
            self._cleared_up(None)

    def _cleared_up(self, _code: int | None) -> None:
        if self._is_closed:
            return
        self._output.drain()
        status, settings = self.status, self.settings
        by_policy = restarts.wanted(
            settings["restart_policy"], settings["restart_retries"], status["exit_code"], status["restarts"]
        )
        if status["then"] == "stop" or not (by_policy or status["then"] == "restart"):
            self._finish()
            return
        pause = restarts.pause(status["pause"], status.get("uptime", 0))
        self._publish({"phase": WAITING, "pause": pause, "due": self._loop.now() + pause})
        self._later(pause, self._restart)

    def _finish(self) -> None:
        self._cancel()
        status = self.status
        # Boot starts it again unless it was seen to end by itself.
        finished = status["then"] is None and status["exit_code"] is not None and not status["error"]
        ending: Ending = {
            "exit_code": status["exit_code"],
            "oom_killed": status["oom_killed"],
            "restarts": status["restarts"],
            "finished": finished,
            "started_at": status.get("started_at", 0),
            "finished_at": status.get("finished_at", 0),
            "troubled": status.get("troubled", 0),
            "was_checked": bool(self.settings["health"]),
            "was_unwell": status["then"] == "stop" and status.get("was_unwell", False),
        }
        try:
            if not status["error"]:  # a start that fails may be tried every minute
                path = f"{self.settings['folder']}/{protocol.EXIT}"
                files.write_json(path, ending, durable=finished)
        except OSError as error:
            self._loop.report(error)
        self._publish({"phase": STOPPED, "health": None, "finished": finished})
        self._have_exit_recorded()

    def _have_exit_recorded(self) -> None:
        """Have the engine free its ports and names, or with auto_remove all of it."""
        status = self.status
        is_done = status.get("finished") or (
            self.settings["auto_remove"] and "started" in status and not status["then"]
        )
        if status["phase"] == STOPPED and is_done and not status["client"] and not self.settings.get("is_awaited"):
            launch.command("record-exit", self._id)
