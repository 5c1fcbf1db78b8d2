"""The error that stops an agent with a message and no traceback."""


class AgentError(Exception):
    """The agent cannot run as it was configured. The message says why."""
