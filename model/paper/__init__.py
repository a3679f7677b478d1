"""The paper's model: every line has its own production run, shipments and payments."""
