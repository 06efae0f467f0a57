"""One module for each section of the report. Each has three functions:

- `populations(sizes)`: the numbers of containers to measure at, where 0 means that it brings its own devices;
- `measure(bench)`: one measurement, which leaves the contenders' containers as they were;
- `table(results, sizes)`: the section, from the measurements by number of containers.
"""

from . import (
    available,
    board,
    builds,
    delay,
    delta,
    disk,
    dns,
    fleet,
    idle,
    link,
    memory,
    one_off,
    outage,
    reboot,
    resets,
    scale,
    stack,
    tasks,
    throughput,
)

FIGURES = {
    "tasks": tasks,
    "link": link,
    "run": one_off,
    "memory": memory,
    "available": available,
    "disk": disk,
    "idle": idle,
    "stack": stack,
    "scale": scale,
    "dns": dns,
    "throughput": throughput,
    "outage": outage,
    "reboot": reboot,
    "fleet": fleet,
    "board": board,
    "delay": delay,
    "build": builds,
    "delta": delta,
    "resets": resets,
}
