from tests.validation.harness import Case

SHORT = {"frequencies_hz": [900, 1700, 2500, 3300]}
BY_WIRE = {"source": "generator", "detector": "lockin"}
IMPEDANCE = ("resistance", "reactance", "reflection")
RIGID = {**SHORT, "simulation.specimen": "fixed", "simulation.impedance": [60, -40]}
ABSORBER = {**SHORT, "simulation.specimen": "fixed", "simulation.impedance": [1.03, 0.03]}

CASES = [
    Case(
        f"standing-wave {method}{label}",
        "standing-wave",
        {**keys, "method": method},
        IMPEDANCE,
        hard=bool(label),
    )
    for method in ("fit", "minima")
    for label, keys in (
        ("", SHORT),
        (", nearly rigid", RIGID),
        (", nearly perfect absorber", ABSORBER),
    )
] + [
    Case("standing-wave multisine", "standing-wave-multisine", SHORT, IMPEDANCE),
    Case("standing-wave lock-in", "standing-wave", {**SHORT, **BY_WIRE}, IMPEDANCE),
]
