"""Wraps a FermiNet config so that it can select our networks: `extend.py:THEIR_CONFIG.py[:ARG]`."""

from ml_collections import ConfigDict

from globe_ferminet.errors import InputError
from globe_ferminet.plugin import host_command_errors
from globe_ferminet.plugin.hooks import register
from globe_ferminet.settings.config import add_missing_keys
from globe_ferminet.settings.config_files import load_config


def get_config(wrapped: str = "") -> ConfigDict:
    with host_command_errors():
        if not wrapped:
            raise InputError("Name the config to extend, as in extend.py:ferminet/configs/atom.py.")
        register()
        return add_missing_keys(load_config(wrapped))
