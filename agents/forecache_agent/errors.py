class AgentError(Exception):
    """The agent cannot run as it was configured. The message says why."""
