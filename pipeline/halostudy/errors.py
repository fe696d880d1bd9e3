"""The two ways in which things go wrong."""

CONVERGED = "converged"


class StudyError(Exception):
    """Something the user can mend. The message names the key, its value and the remedy."""


class SolverError(Exception):
    """One case could not be solved. It becomes that case's `status` and `reason`."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(status, reason)
        self.status = status
        self.reason = reason

    def __str__(self) -> str:
        return self.reason
