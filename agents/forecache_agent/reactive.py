"""The public names for plug-ins that add a reactive strategy, from `policies.admission`."""

from forecache_agent.policies.admission import (
    STRATEGIES,
    CopyDown,
    Everywhere,
    Hop,
    MostCentral,
    Never,
    ProbCache,
    RandomChoice,
    Reactive,
    bands,
    register,
)

__all__ = [
    "STRATEGIES",
    "CopyDown",
    "Everywhere",
    "Hop",
    "MostCentral",
    "Never",
    "ProbCache",
    "RandomChoice",
    "Reactive",
    "bands",
    "register",
]
