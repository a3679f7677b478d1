"""Where result tables go: checked, written, and made visible in one step."""
