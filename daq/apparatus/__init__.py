"""The sections of a bench file that describe the apparatus. Protocols and rigs both read them."""

from typing import ClassVar

from daq.parameters import Parameters


class Apparatus(Parameters):
    section: ClassVar[str]
