"""The keys that every plan has."""

from daq.parameters import key
from daq.procedure.guards import Guards
from daq.record.description import About


class Described(About):
    """The keys that plans and campaigns share."""

    protocol: str = key(..., "The procedure to run.")
    bench: str | None = key(None, "The bench file, from this file's folder.")


class Plan(Described):
    """The keys that every plan has."""

    retries: int = key(
        8, "How often a failed step is tried again; a long one, up to twice that.", ge=0, le=50
    )
    operator_wait_s: float = key(1800.0, "How long an unattended run waits for an answer.", gt=0)
    instrument_wait_s: float = key(
        720.0, "How long to wait for an instrument that has stopped answering.", ge=0
    )
    guards: Guards = key(Guards(), "Conditions outside which the run pauses or ends.")
