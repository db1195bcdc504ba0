"""A checkup and its advice in sentences, which the terminal and the report share."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from covbsm_app.check.advice import Advice
from covbsm_app.check.beacon_states import DEAD, MISPLACED, UNCHECKED
from covbsm_app.check.checkup import Checkup
from covbsm_app.check.floor_checkup import UNCALIBRATED, FloorCheckup
from covbsm_utils.building.mounting import room_names
from covbsm_utils.localization.forecast import RANGE_FACTOR
from covbsm_utils.text import format_level, format_list, format_percent


def headline(checkup: FloorCheckup) -> str:
    """The verdict in one sentence."""
    if faulty := len(checkup.faulty):
        return f"{faulty:,} of {len(checkup.states):,} beacons need{'s' * (faulty == 1)} attention."
    if checkup.misses_error or checkup.misses_coverage:
        return "No faulty beacon was found, but a target is not met."
    has_target = checkup.has_plan or checkup.intent.targets.get("max_error")
    unchecked = (checkup.states["state"] == UNCHECKED).sum()
    among = f" among the {len(checkup.states) - unchecked:,} checked" if unchecked else ""
    return f"No faulty beacon was found{among}{', and the targets are met' if has_target else ''}."


def building_headline(checkup: Checkup) -> str:
    """The verdict on a building in one sentence."""
    floors = checkup.floors.values()
    if faulty := sum(len(floor.faulty) for floor in floors):
        count = len(checkup.survey.beacons)
        return f"{faulty:,} of {count:,} beacons need{'s' * (faulty == 1)} attention."
    if checkup.misses_right_floor or any(f.misses_error or f.misses_coverage for f in floors):
        return "No faulty beacon was found, but a target is not met."
    return "No faulty beacon was found, and the targets are met."


def right_floor_sentences(checkup: Checkup) -> Iterator[str]:
    """How often the floor was right, beside the forecast, and what the slabs lose."""
    measured, forecast = checkup.right_floor["calibrated"]
    target = checkup.found.settings["right_floor"]
    scans = "the test survey's scans" if checkup.test else "held-out scans"
    yield (
        f"Measured: {format_percent(measured, target)} of {scans} are put on the right floor. The "
        f"forecast for the whole building is {forecast:.1%}, and the target {100 * target:g}%."
    )
    slabs = checkup.model.summary()["slab_loss_db"].items()
    losses = (f"{loss_db:.0f} dB under {format_level(level)}" for level, loss_db in slabs)
    yield f"The slabs lose {format_list(losses)}."


def calibration_sentence(checkup: FloorCheckup) -> str:
    fit = checkup.model.summary()
    return (
        f"Calibrated on {fit['scans']:,} scans: {fit['power_at_1m_dbm']:.1f} dBm at 1 m, exponent "
        f"{fit['exponent']:.2f}, noise {fit['noise_db']:.1f} dB."
    )


def calibration_details(checkup: FloorCheckup) -> Iterator[str]:
    """The rest of what was fitted, and how well."""
    fit = checkup.model.summary()
    yield (
        f"A beacon with a strong signal is heard in {fit['delivery']:.0%} of scans. At "
        f"{fit['threshold_dbm']:.0f} dBm it is heard half as often."
    )
    yield (
        f"On scans left out of the calibration, the model is off by {fit['held_out_rms_db']:.1f} "
        f"dB (RMS). Without calibration it is off by {fit['uncalibrated_rms_db']:.1f} dB."
    )
    if scales := [f"{name} × {scale:.2f}" for name, scale in fit["wall_scales"].items()]:
        yield f"Wall losses: {', '.join(scales)}."
    if len(devices := [f"{n} {db:+.1f} dB" for n, db in fit["device_offsets_db"].items()]) > 1:
        yield f"Devices: {', '.join(devices)}."


def accuracy_sentences(checkup: FloorCheckup) -> Iterator[str]:
    """The measured error, how it compares with the forecast, and each target that is missed."""
    scans = "the test survey's scans" if checkup.test else "held-out scans"
    yield f"Measured: 75% of {scans} are located within {checkup.measured_m:.2f} m."
    if checkup.has_plan:
        measured_m, forecast_m = (
            np.percentile(errors, 75)
            for errors in (checkup.errors[UNCALIBRATED], checkup.forecast_errors)
        )
        low_m, high_m = forecast_m / RANGE_FACTOR, forecast_m * RANGE_FACTOR
        judged = "worse than" if measured_m > high_m else "within"
        yield (
            f"Without the calibration it is {measured_m:.1f} m, which is "
            f"{'better than' if measured_m < low_m else judged} the forecast for this walk: "
            f"{forecast_m:.1f} m, likely between {low_m:.1f} and {high_m:.1f} m."
        )
    settings = checkup.found.settings
    if checkup.misses_error:
        is_measured = checkup.error_m == checkup.measured_m
        source = "the survey measured" if is_measured else "for the whole floor, the model gives"
        yield (
            f"The error target of {settings['max_error']:g} m is not met: {source} "
            f"{checkup.error_m:.2f} m."
        )
    if checkup.misses_coverage:
        covered = format_percent(checkup.found.coverage, settings["coverage"])
        yield (
            f"The coverage target of {100 * settings['coverage']:g}% is not met: in the calibrated "
            f"model, {covered} of the floor hears at least {settings['k']}."
        )


def faults(checkup: FloorCheckup) -> pd.DataFrame:
    """The faulty beacons: number, id, room, state, and in words their finding and its remedy."""
    rows, plan = [], checkup.model.plan
    for row in checkup.faulty.itertuples():
        room = room_names(plan, np.array([[row.x, row.y]]))[0]
        if row.state == DEAD:
            finding = f"it was never heard, although the survey passed {row.nearest_m:.1f} m away"
            remedy = "Check that it is there and on, its battery, and its identity in the list."
        elif row.state == MISPLACED:
            best = np.array([[row.best_x, row.best_y]])
            there = _place(row.best_x, row.best_y, room_names(plan, best)[0])
            finding = (
                f"it is listed at {_place(row.x, row.y, '')}, but its readings fit {there}, "
                f"{row.moved_m:.0f} m away"
            )
            remedy = "Look for it there. Move it back, or measure where it is and correct the list."
            if row.swapped_with:
                finding += f", so it seems to be swapped with {row.swapped_with}"
                remedy = "Exchange the two, on the wall or in the list."
        else:
            finding = f"it is {-row.offset_db:.0f} dB weaker than the usual beacon"
            remedy = "Check its battery and power setting, and whether something covers it."
        if row.state != DEAD and not checkup.has_plan:
            finding += "; without the plan, that may only be the effect of a wall"
        rows.append((row.Index + 1, row.id, room, row.state, finding, remedy))
    return pd.DataFrame(rows, columns=["number", "id", "room", "state", "finding", "remedy"])


def unchecked_sentence(checkup: FloorCheckup) -> str:
    """Which beacons the survey says too little about; "" if there are none."""
    ids = format_list(checkup.states["id"][checkup.states["state"] == UNCHECKED], most=4)
    return ids and f"Not checked, since the survey heard them too seldom or from too far: {ids}."


def adding_sentence(checkup: FloorCheckup, advice: Advice) -> str:
    """Where to add beacons, and what they would bring; "" if there is nothing to say."""
    before, after, new = advice.mended, advice.extended, advice.to_add
    start = "Once the faults are mended, " if len(checkup.faulty) else ""
    if after is None:
        if not advice.is_needed:
            return ""
        lack = "no site is free for one" if checkup.has_plan else "choosing places needs the plan"
        return _sentence(start, f"more beacons are needed, but {lack}.")
    spots = [_place(*place) for place in new[["x", "y", "room"]].to_numpy()]
    if advice.is_from_sites:
        spots = [f"site {name} {spot}" for name, spot in zip(new["id"], spots, strict=True)]
    places = format_list(spots, most=2)
    covered = [f"{each.coverage:.0%}" for each in (before, after)]
    gain = (
        f"In the model, the floor's error then goes from {before.expected_error:.1f} to "
        f"{after.expected_error:.1f} m"
    ) + (", and the coverage from {} to {}.".format(*covered) if len(set(covered)) > 1 else ".")
    if not advice.is_needed:
        text = f"no more beacons are needed. One more would help most at {places}."
        return f"{_sentence(start, text)} {gain}"
    text = f"add {len(new):,} beacon{'s' * (len(new) > 1)}, at {places}."
    if not after.targets_met:
        text = f"a target is out of reach. Lower it or, to come as near as possible, {text}"
    return f"{_sentence(start, text)} {gain}"


def removing_sentence(checkup: FloorCheckup, advice: Advice, most_named: int = 8) -> str:
    """Which beacons could go, and at what cost."""
    if not advice.could_go:
        return "Keep every beacon."
    count, (before_m, after_m) = len(checkup.states), advice.pruning_errors_m
    kept = count - len(advice.could_go)
    # Beacons that are not sound stay, even those that the error was measured without.
    or_less = " or less" * (kept > len(advice.pruned.beacons))
    return (
        f"Keep {kept:,} of {count:,} beacons: the 75th-percentile error goes from {before_m:.2f} "
        f"to {after_m:.2f} m{or_less}. Can be removed: "
        f"{format_list(advice.could_go, most=most_named)}."
    ) + " Mend the faults and walk again before you do." * bool(len(checkup.faulty))


def _place(x: float, y: float, room: str) -> str:
    inside = "" if not room else f" {room}" if room.startswith("near ") else f" in {room}"
    return f"({x:z.1f}, {y:z.1f}){inside}"


def _sentence(start: str, rest: str) -> str:
    return start + rest if start else rest[0].upper() + rest[1:]
