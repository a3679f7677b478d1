import os

# Set before anything imports Prefect or an AWS client: tests talk to loopback only.
os.environ.update(
    DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false", AWS_EC2_METADATA_DISABLED="true"
)
