"""The size of the programs that each contender needs, with the libraries that only they bring."""

import re
from pathlib import PurePath

from ..report import Table, compared

_ON_EVERY_DEVICE = ("sh", "python3", "sshd")


def populations(sizes):
    return [1]


def measure(bench):
    return bench.each(lambda contender: _sizes(contender.device, contender.programs))


def _sizes(device, names):
    programs = _locate(device, names)
    private = _libraries(device, programs) - _libraries(device, _locate(device, _ON_EVERY_DEVICE))
    files = [*programs, *sorted(private)]
    sizes = device.run(["stat", "--dereference", "--format=%s", *files]).stdout.split()
    return dict(zip(files, map(int, sizes)))


def _locate(device, names):
    def whole(path):
        (found,) = device.path(path.parent).glob(path.name)
        return str(path.with_name(found.name))

    return [whole(PurePath(name)) if name[0] == "/" else device.run(["which", name]).stdout.strip() for name in names]


def _libraries(device, programs):
    listing = device.run(["ldd", *programs], check=False).stdout  # it fails for a script or a static program
    return set(re.findall(r"=> (/\S+)", listing))


def table(results, sizes):
    megabytes = {name: sum(files.values()) / 1e6 for name, files in results[1].items()}
    counted = [f"- {name}: {', '.join(map(_short_name, files))}" for name, files in results[1].items()]
    note = "Programs and the libraries they link to, less those that sh, Python and sshd link to. Counted:"
    return Table("Disk", [compared("runtime on disk", "MB", megabytes, 10)], [note, "\n".join(counted)])


def _short_name(file):
    path = PurePath(file)
    return f"the runtime's {path.suffix[1:]}" if path.parent.name == "runtime" else path.name.partition(".so")[0]
