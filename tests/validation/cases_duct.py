from tests.validation.harness import Case

# A lower sample rate and wider lines leave the statistics as they are, and cost far less.
SHORT = {"devices.audio.rate_hz": 8000, "resolution_hz": 31, "take_s": 2, "time_limit_s": 12}
TOTALS = ("total_j_m3", "third_500_hz_j_m3", "third_1000_hz_j_m3", "position_2_leq_db")
UNEQUAL = {
    "positions_m": [0.3, 0.36, 0.444],
    "simulation.power_ratio": 0.95,
    "simulation.coherence": 0.95,
}
TUBE = {
    "devices.audio.rate_hz": 16000,
    "take_s": 2,
    "takes": 1,
    "from_hz": 150,
    "frequencies_hz": [200, 400, 900, 1500, 2100, 2700, 3200],
}
IMPEDANCE = ("resistance", "reactance", "reflection")
RIGID = {"simulation.specimen": "fixed", "simulation.impedance": [60, -40]}
PAIR = {"use_microphones": ["middle", "near"]}

CASES = [
    Case(
        f"three-microphone {name}",
        "three-microphone",
        {**SHORT, **keys},
        ("energy_density",),
        TOTALS,
        hard,
    )
    for name, keys, hard in (
        ("simultaneous", {}, False),
        ("successive", {"method": "successive"}, False),
        ("listening", {"source": "listen"}, False),
        ("unequal, strong reflection", UNEQUAL, True),
    )
] + [
    Case(f"transfer-function {name}", "transfer-function", {**TUBE, **keys}, IMPEDANCE, hard=hard)
    for name, keys, hard in (
        ("three microphones", {}, False),
        ("two microphones", PAIR, False),
        ("no swap", {**PAIR, "swap": "never"}, False),
        ("nearly rigid", {**PAIR, **RIGID}, True),
    )
]
