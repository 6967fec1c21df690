"""Keeps copies of release 0.1's extend.py working."""

from globe_ferminet.settings.config_files import load_config

__all__ = ["load_config"]
