"""The beacon and the receiver."""

import math
from dataclasses import dataclass, fields
from typing import Any

from covbsm_utils.building.materials import LIGHT_SPEED, POLARIZATIONS
from covbsm_utils.errors import check_choice, check_float

# Eddystone quotes the power at 0 m, defined as the power at 1 m plus this.
_EDDYSTONE_GAIN_DB = 41.0
# The advertising interval that the usual share of missed beacons is taken to stand for.
USUAL_INTERVAL_MS = 200.0
_LIMITS = {
    "tx_power_dbm": (-100, 100),
    "system_loss_db": (-100, 200),
    "threshold_dbm": (-200, 0),
    "frequency_ghz": (0.01, 300),
    "beacon_height": (0, 100),
    "receiver_height": (0, 100),
    "noise_db": (0, 50),
}


@dataclass(frozen=True)
class Radio:
    """The beacon and the receiver. By default, a common BLE beacon and a phone: -59 dBm at 1 m.

    Args:
        tx_power_dbm: The beacon's transmit power setting, in dBm.
        system_loss_db: What the antennas, the housing and the phone lose, in dB.
        threshold_dbm: A beacon is heard where its power is above this, in dBm.
        frequency_ghz: The signal's frequency in GHz.
        beacon_height: The height in metres of a beacon whose position has no z.
        receiver_height: The height in metres of a receiver whose position has no z.
        noise_db: The standard deviation of a scan's readings about the model, in dB.
        polarization: "TE" for upright antennas, or "TM".
        interval_ms: The time between a beacon's packets, in milliseconds. The longer it is, the
            more beacons a simulated scan misses. By default, the forecast is that for 200 ms.

    Example:
        >>> import covbsm_utils as cb
        >>> round(cb.Radio(tx_power_dbm=-12).power_at_1m_dbm)
        -71
    """

    tx_power_dbm: float = 0.0
    system_loss_db: float = 18.8
    threshold_dbm: float = -90.0
    frequency_ghz: float = 2.44
    beacon_height: float = 2.2
    receiver_height: float = 1.2
    noise_db: float = 6.0
    polarization: str = "TE"
    interval_ms: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.name in _LIMITS:
                value = check_float(field.name, getattr(self, field.name), *_LIMITS[field.name])
                object.__setattr__(self, field.name, value)
        check_choice("polarization", self.polarization, POLARIZATIONS)
        if self.interval_ms is not None:
            # The limits of Bluetooth's ordinary advertising.
            interval_ms = check_float("interval_ms (in milliseconds)", self.interval_ms, 20, 10_240)
            object.__setattr__(self, "interval_ms", interval_ms)

    @classmethod
    def from_ibeacon(cls, power_at_1m_dbm: float, **settings: Any) -> "Radio":
        """Make a radio from the power at 1 m, as iBeacon data sheets quote it.

        Args:
            power_at_1m_dbm: iBeacon's "measured power", the RSSI at 1 m, in dBm.
            **settings: Any other arguments of `Radio`.

        Returns:
            A `Radio`.

        Example:
            >>> import covbsm_utils as cb
            >>> round(cb.Radio.from_ibeacon(-65, threshold_dbm=-95).power_at_1m_dbm)
            -65
        """
        wanted = check_float("power_at_1m_dbm", power_at_1m_dbm, -150, 30)
        plain = cls(**settings)
        if "tx_power_dbm" in settings:
            extra_db = plain.power_at_1m_dbm - wanted
            return cls(**{**settings, "system_loss_db": plain.system_loss_db + extra_db})
        return cls(**settings, tx_power_dbm=wanted - plain.power_at_1m_dbm)

    @classmethod
    def from_eddystone(cls, power_at_0m_dbm: float, **settings: Any) -> "Radio":
        """Make a radio from the power at 0 m, as Eddystone data sheets quote it.

        Args:
            power_at_0m_dbm: Eddystone's "ranging data" in dBm, which is 41 dB above that at 1 m.
            **settings: Any other arguments of `Radio`.

        Returns:
            A `Radio`.

        Example:
            >>> import covbsm_utils as cb
            >>> round(cb.Radio.from_eddystone(-18).power_at_1m_dbm)
            -59
        """
        at_0m = check_float("power_at_0m_dbm", power_at_0m_dbm, -100, 70)
        return cls.from_ibeacon(at_0m - _EDDYSTONE_GAIN_DB, **settings)

    @property
    def power_at_1m_dbm(self) -> float:
        """The received power at 1 m in free space (Eq. 12)."""
        spreading_db = 20 * math.log10(4 * math.pi * self.frequency_ghz / LIGHT_SPEED)
        return self.tx_power_dbm - self.system_loss_db - spreading_db

    def free_space_range_m(self, rssi_dbm: Any) -> Any:
        """The distance at which free space gives a power (Eq. 13).

        Args:
            rssi_dbm: The received power in dBm, or an array of them.

        Returns:
            The distance in metres, for each power.

        Example:
            >>> import covbsm_utils as cb
            >>> round(cb.Radio.from_ibeacon(-60).free_space_range_m(-80), 1)
            10.0
        """
        return 10 ** ((self.power_at_1m_dbm - rssi_dbm) / 20)


def as_radio(radio: object) -> Radio:
    """A user's model may have a radio of its own class, with only some of the settings."""
    if isinstance(radio, Radio):
        return radio
    names = [field.name for field in fields(Radio) if hasattr(radio, field.name)]
    return Radio(**{name: getattr(radio, name) for name in names})
