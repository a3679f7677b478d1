"""The commands that run only some of the stages: `validate`, `load` and `compare`."""
