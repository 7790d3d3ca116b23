"""The version, apart from `repeater` itself, which imports the modules that ask for it."""

__version__ = "0.2.0"
