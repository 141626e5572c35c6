"""What a recording has in the place of a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class RecordedVariables:
    """Only names. They stand at `Solution.model`, where programs look for a result's variables."""

    variables: tuple[str, ...]
    parameters: Mapping[str, float] = field(default_factory=dict, compare=False, repr=False)
