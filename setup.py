"""Lets older pip versions install the package; setup.cfg holds the settings."""

from setuptools import setup

setup()
