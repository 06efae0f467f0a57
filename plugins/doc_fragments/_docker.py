# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations


class ModuleDocFragment:
    """The options of docker_container whose effect holds already, each with the reason."""

    DOCUMENTATION = r"""
options:
  api_version:
    description: There is no API whose version could differ.
    type: str
    aliases: [docker_api_version]
    version_added: 0.2.0
  command_handling:
    description: Only V(correct). A list is always kept as it is.
    type: str
    version_added: 0.2.0
  comparisons:
    description: Only V(strict), since the whole spec is always compared. Without C(image), any, since nothing is.
    type: dict
    version_added: 0.2.0
  container_default_behavior:
    description: An option that is left out has its default in any case.
    type: str
    choices: [compatibility, no_defaults]
    version_added: 0.2.0
  debug:
    description: Only V(false).
    type: bool
    version_added: 0.2.0
  default_host_ip:
    description: Only V(0.0.0.0) or empty. A port with no address listens on all.
    type: str
    version_added: 0.2.0
  docker_host:
    description: Only Docker's local socket, since the task acts on its own host.
    type: str
    aliases: [docker_url]
    version_added: 0.2.0
  exposed_ports:
    description: Containers on one network reach all of one another's ports.
    type: list
    elements: str
    aliases: [exposed, expose]
    version_added: 0.2.0
  ignore_image:
    description: Only V(false). The image is always compared.
    type: bool
    version_added: 0.2.0
  image_comparison:
    description: Specs are compared as they were given, so no image's defaults come into it.
    type: str
    choices: [desired-image, current-image]
    version_added: 0.2.0
  image_label_mismatch:
    description: Only V(ignore). An image's labels are never a container's.
    type: str
    version_added: 0.2.0
  image_name_mismatch:
    description: Images are compared by content, so another name for the same one leaves nothing to replace.
    type: str
    choices: [recreate, ignore]
    version_added: 0.2.0
  kill_signal:
    description: Only V(SIGKILL), which C(force_kill) sends.
    type: str
    version_added: 0.2.0
  networks_cli_compatible:
    description: Only V(true). A container joins the listed networks alone.
    type: bool
    version_added: 0.2.0
  oom_killer:
    description: Only V(false). The OOM killer is never turned off.
    type: bool
    version_added: 0.2.0
  output_logs:
    description: With C(detach=false), the output is always returned.
    type: bool
    version_added: 0.2.0
  paused:
    description: Only V(false).
    type: bool
    version_added: 0.2.0
  publish_all_ports:
    description: Only V(false).
    type: bool
    version_added: 0.2.0
  pull_check_mode_behavior:
    description: Check mode asks the registry, and so knows whether a pull would change anything.
    type: str
    choices: [image_not_present, always]
    version_added: 0.2.0
  purge_networks:
    description: Only V(true). A container leaves the networks that are not listed.
    type: bool
    version_added: 0.2.0
  removal_wait_timeout:
    description: A removal is done when the task returns, so there is none to wait for.
    type: float
    version_added: 0.2.0
  runtime:
    description: Only V(crun), or V(runc), which runs a container in the same way.
    type: str
    version_added: 0.2.0
  timeout:
    description: There is no API to wait for.
    type: int
    version_added: 0.2.0
  tls:
    description: Only V(false). There is no daemon to reach.
    type: bool
    version_added: 0.2.0
  use_ssh_client:
    description: Only V(false). There is no daemon to reach.
    type: bool
    version_added: 0.2.0
  userns_mode:
    description: Only V(host). No profile but V(maximum) has a user namespace.
    type: str
    version_added: 0.2.0
  validate_certs:
    description: Only V(false). There is no daemon to reach.
    type: bool
    version_added: 0.2.0
  volume_driver:
    description: Only V(local), which every volume is.
    type: str
    version_added: 0.2.0
"""
