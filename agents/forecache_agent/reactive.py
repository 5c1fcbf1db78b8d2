"""What a plug-in imports to add a reactive strategy. The code is in `policies.admission`."""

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
