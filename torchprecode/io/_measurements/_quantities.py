"""What the name of a column says: the quantity that the column holds, and its unit."""

import re
from collections.abc import Collection

import numpy as np

from torchprecode.io._channels._variable import Refusal

# For each unit of power: the dB per decade of its values, and the power in dBm of the value 1.
_VOLT_DBM = 10 * np.log10(1000 / 50)  # an RMS voltage across 50 Ω
_LINEAR_POWERS = {
    "kW": (10, 60.0),
    "W": (10, 30.0),
    "mW": (10, 0.0),
    "uW": (10, -30.0),
    "V": (20, _VOLT_DBM),
    "mV": (20, _VOLT_DBM - 60),
    "Vpk": (20, _VOLT_DBM - 10 * np.log10(2)),
    "Vpp": (20, _VOLT_DBM - 10 * np.log10(8)),
}
_LOGARITHMIC_POWERS = {"dBm": 0.0, "dBW": 30.0, "dBV": _VOLT_DBM, "dB": 0.0, "dBFS": 0.0}

POWER_UNITS = (*_LOGARITHMIC_POWERS, *_LINEAR_POWERS)
DECIBEL_UNITS = tuple(_LOGARITHMIC_POWERS)
GAIN_UNITS = ("dB", "W/W", "V/V")
PHASE_UNITS = ("deg", "rad")

_SPELLINGS = {unit.lower(): unit for unit in (*POWER_UNITS, *GAIN_UNITS, *PHASE_UNITS)} | {
    spelling: unit
    for unit, spellings in {
        "W": "watt watts",
        "V": "volt volts vrms",
        "Vpk": "vp vpeak",
        "deg": "degs degree degrees",
        "rad": "rads radian radians",
    }.items()
    for spelling in spellings.split()
}
# The first entry that has a word of the name is taken, so "Output phase" is a phase.
_QUANTITIES = (
    (None, "dc supply drain gate bias current freq frequency temp temperature time reflected refl return"),
    (None, "s11 s12 s22 efficiency pae harmonic im3 acpr aclr noise std"),
    ("phase", "phase phaseshift angle ang arg phi theta pm ampm deg rad"),
    (None, "compression error"),
    ("gain", "gain s21"),
    ("output", "pout vout rfout out output po pdel pload delivered"),
    ("input", "pin vin rfin in input pi pavs pav psource source drive stimulus"),
    ("magnitude", "magnitude mag amplitude ampl amp abs modulus envelope rho am amam"),
    ("power", "power pwr level"),
)
_GLUED_UNIT = re.compile(r"(?<![\d.])dB(?:m|W|V|FS)?|(?<=[a-z_ (\[/])[mukµμ][WV](?![a-z])")
_WORD = re.compile(r"[vw]/[vw](?![a-z])|[^\W_]+")


def words_of(name: str) -> list[str]:
    """The words of a name such as `RF Input Power (dBm)`, `pin_dbm` or `PoutW`, in lower case."""
    text = _GLUED_UNIT.sub(lambda unit: f" {unit[0].lower()} ", name)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=\d)dB", "db", text)).lower()
    text = re.sub(r"(?<![a-z])d[-_ ]bm\b", "dbm", text)  # a tool has split `dBm` at its capital letter
    text = re.sub(r"in[-_ ]?phase", "inphase", text)
    text = re.sub(r"(?<=[a-z])(?=db[mw]\b)", " ", text)
    return _WORD.findall(re.sub("[°º]", " deg ", re.sub("[µμ]", "u", text)))


def unit_of(name: str) -> str | None:
    """The unit in a name. The first word is no unit, unless it is the only word: `V_out (dBm)`."""
    words = _own_words(name)
    units = [_SPELLINGS[word] for word in words[len(words) > 1 :] if word in _SPELLINGS]
    return units[-1] if units else None


def quantity_of(name: str) -> str | None:
    """`input`, `output`, `gain`, `phase`, `magnitude` or `power`, if the name shows one of them."""
    words = _own_words(name)
    if words[-2:] in (["deg", "c"], ["deg", "f"]):
        return None
    stems = {re.sub(r"s?\d*$", "", word) for word in words}  # of `phases` and `Pout2`
    forms = stems | {_SPELLINGS.get(word, word) for word in words}
    for quantity, known in _QUANTITIES:
        if forms & set(known.split()):
            return quantity
    return "power" if unit_of(name) in DECIBEL_UNITS else None


def _own_words(name: str) -> list[str]:
    """The words of a name, without the names of the structs or groups that contain it."""
    return words_of(re.sub(r"^(?:[\w(){}:,]+\.)+(?=[^\W\d])", "", name))


def names_like(key: str, names: Collection[str]) -> list[str]:
    """The names that the user may mean: the name `key`, or else the names that contain its words."""
    if key in names:
        return [key]
    wanted = " ".join(words_of(key))
    spelled = {name: f" {' '.join(words_of(name))} " for name in names}
    whole_words = [name for name in names if f" {wanted} " in spelled[name]]
    return whole_words or [name for name in names if wanted and f" {wanted}" in spelled[name]]


def unit_named(argument: str, text: object, units: tuple[str, ...]) -> str:
    """Check a unit that the user gave."""
    unit = _SPELLINGS.get(text.lower()) if isinstance(text, str) else None
    if unit is None or unit not in units:
        raise ValueError(f"{argument}: expected one of {', '.join(units)}, got {text!r}")
    return unit


def to_decibels(name: str, values: np.ndarray, unit: str) -> np.ndarray:
    """Convert powers to dBm, and gains to dB. A linear value of 0 gives −∞."""
    if unit in _LOGARITHMIC_POWERS:
        return values + _LOGARITHMIC_POWERS[unit]
    if (values < 0).any():
        raise Refusal(f"expected no negative values of {name!r} in {unit}, got {np.nanmin(values):g}")
    per_decade, offset = (_LINEAR_POWERS | {"W/W": (10, 0.0), "V/V": (20, 0.0)})[unit]
    with np.errstate(divide="ignore"):
        return per_decade * np.log10(values) + offset
