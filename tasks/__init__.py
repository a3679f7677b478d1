"""The stages of a run, as plain functions: one package a stage, entered through its __init__."""
