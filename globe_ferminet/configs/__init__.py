"""Config files for the `ferminet` and `globe-ferminet` commands."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ml_collections import ConfigDict


def joint_config(
    molecules: Any, preset: str = "quick", values: Mapping[str, Any] | None = None
) -> "ConfigDict":
    """A config that trains one model on `molecules`, from a preset and dotted keys to change."""
    from globe_ferminet.formats.objects import as_entries
    from globe_ferminet.plugin import host_command_errors
    from globe_ferminet.plugin.hooks import register_if_hosted
    from globe_ferminet.settings.config import preset_config, update_config

    register_if_hosted()
    with host_command_errors():
        return update_config(
            preset_config(preset), {"system.molecules": as_entries(molecules), **(values or {})}
        )
