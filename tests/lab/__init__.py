"""Devices on a closed LAN, for pytest, molecule, the demo and the benchmark. See docs/development.md."""

from .board import Board
from .commands import CHECKOUT, CommandFailed, LabError, wait_until
from .device import Device
from .host import Host
from .lab import Lab
from .vm import VirtualMachine

__all__ = ["CHECKOUT", "Board", "CommandFailed", "Device", "Host", "Lab", "LabError", "VirtualMachine", "wait_until"]
