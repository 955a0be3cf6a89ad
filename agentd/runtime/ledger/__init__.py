"""What this site was asked: kept on disk, told in the log, and read by `agentd asked`."""
