"""Keeps copies of release 0.1's extend.py working."""

from globe_ferminet.settings.config import add_missing_keys

__all__ = ["add_missing_keys"]
