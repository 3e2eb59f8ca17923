"""What mandates read and leave behind: the attributes of securities, and each day's limits."""
