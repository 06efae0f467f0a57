---
namespace: tcr
name: fleet
version: 0.2.0
readme: README.md
authors:
  - The tcr.fleet maintainers
description: Run containers on fleets of small Linux devices, with crun and squashfs images
license:
  - GPL-3.0-or-later
repository: https://example.org/tcr.fleet  # a placeholder: Galaxy wants one, and the project has no public home
tags:
  - linux
  - containers
  - edge
  - infrastructure
build_ignore:
  - ".*"
  - "*.tar.gz"
  - "*/__pycache__"
  - Makefile
  - ansible.cfg
  - molecule
  - pyproject.toml
  - requirements-dev.txt
  - tests
