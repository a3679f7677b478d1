"""Access to folders, S3 and databases, shared by the stages that read and those that write."""
