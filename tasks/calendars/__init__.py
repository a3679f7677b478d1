"""The days that are not ordinary, shared by several stages: public holidays, and events."""
